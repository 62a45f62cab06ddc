from hypothesis import settings
from jaxtyping import install_import_hook

from tests import typechecker

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Under test, the tensor shapes in these packages' annotations are enforced.
install_import_hook(
    ["torchheat.series", "torchheat.geometry", "torchheat.forward"],
    f"{typechecker.__name__}.checked",
)
