"""What a GPU would feel of a call, counted on any device."""

from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode


class Operations(TorchDispatchMode):
    """Counts the tensor operations, views aside: each is at least one launch."""

    count = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        self.count += not (function.is_view or function.__name__.startswith("_unsafe_view"))
        return function(*arguments, **(keywords or {}))


class Waits(TorchFunctionMode):
    """Counts the calls that make the host wait for a device: reads, and blocking copies to it."""

    _READS = ("cpu", "item", "tolist", "nonzero", "unique", "__bool__", "__int__", "__float__")
    _COPIES = ("new_tensor", "tensor", "as_tensor")
    count = 0

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        name = getattr(function, "__name__", "")
        masked = name in ("__getitem__", "__setitem__") and _has_mask(arguments[1])
        self.count += masked or name in self._READS or name in self._COPIES
        return function(*arguments, **(keywords or {}))


def _has_mask(index: Any) -> bool:
    parts = index if isinstance(index, tuple) else (index,)
    return any(isinstance(part, torch.Tensor) and part.dtype == torch.bool for part in parts)
