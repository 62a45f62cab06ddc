import pytest

# The first use of forward mode makes torch load code of its own that warns.
forward_mode = pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
