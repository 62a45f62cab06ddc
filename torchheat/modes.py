"""The guard that runs a public call in PyTorch's plain modes, and gives the user's back after it.

Shortened float32 products drown a cavity's faint signal, and a tensor that is cached under
autocast, inference mode or another default device would spoil later calls.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from threading import Lock
from typing import Any, ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_AUTOCAST_DEVICES = ("cpu", "cuda", "mps", "xpu")


def guarded(call: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run a function in `plain_modes`. A generator's body would run after the guard has ended."""

    @wraps(call)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with plain_modes():
            return call(*arguments, **keywords)

    return wrapper


@contextmanager
def plain_modes() -> Iterator[None]:
    """Full float32 products, no autocast, ordinary tensors, and float32 on the CPU by default.

    Gradients stay on or off as they were.
    """
    with ExitStack() as stack:
        stack.enter_context(_PROCESS)
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
        for device in _AUTOCAST_DEVICES:
            if torch.is_autocast_enabled(device):
                torch.set_autocast_enabled(device, False)
                stack.callback(torch.set_autocast_enabled, device, True)
        if torch.get_default_device().type != "cpu":  # not always: it slows every operation
            stack.enter_context(torch.device("cpu"))
        yield


class _ProcessSettings:
    """Those that all threads share: the first call to begin sets them, the last restores them."""

    def __init__(self) -> None:
        self._lock, self._calls, self._undo = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                with ExitStack() as undo:
                    undo.callback(torch.set_default_dtype, torch.get_default_dtype())
                    torch.set_default_dtype(torch.float32)
                    _full_precision(undo)
                    self._undo = undo.pop_all()
            self._calls += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._undo.close()


def _full_precision(undo: ExitStack) -> None:
    """Turn TF32 and bfloat16 off by the old switch and the new ones: torch refuses a mixture."""
    backends: Any = torch.backends

    def switch(owner: Any, precision: str) -> None:
        undo.callback(setattr, owner, "fp32_precision", owner.fp32_precision)
        owner.fp32_precision = precision

    # A new switch that is not set reads as its parent, so the parents are cleared first.
    switch(backends, "none")
    switch(backends.cudnn, "none")
    switch(backends.cuda.matmul, "ieee")
    switch(backends.mkldnn.matmul, "ieee")
    undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
    torch.set_float32_matmul_precision("highest")
    backends.fp32_precision = "ieee"
    for convolution in (backends.cudnn.conv, backends.mkldnn.conv):
        if convolution.fp32_precision != "ieee":
            switch(convolution, "ieee")


_PROCESS = _ProcessSettings()
