"""Functions of independent samples, made fit for autograd and for the transforms of `torch.func`.

Such a function may check values, call NumPy, fill caches and work in place, none of which a
transform allows: it only ever sees plain tensors. A mapped axis is folded into its batch axis.
Its derivatives are again functions of independent samples, which repeat it under autograd, so
they run in plain modes too, and no graph is kept between the passes.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheat.errors import InputError
from torchheat.modes import guarded

_Function = Callable[..., tuple[Tensor, ...]]

_ROWS_IN_GRAPH = 16  # samples differentiated at once: a graph holds all of a solve's matrices


def rowwise(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`function(*tensors)`, where each row of the result follows from that row of each tensor."""
    return _apply(lambda *rows: (function(*rows),), tensors)[0]


def on_host(name: str, tensor: Tensor) -> np.ndarray:
    """A constant's values, even inside a transform, where `Tensor.numpy` fails."""
    with suppress(RuntimeError):  # outside one, the way below would cost a tenth of reading a file
        return tensor.numpy(force=True)
    found: list[np.ndarray] = []
    _Read.apply(name, found.append, tensor.detach())
    return found[0]


@guarded
def _apply(function: _Function, tensors: Sequence[Tensor]) -> tuple[Tensor, ...]:
    # A tensor made in inference mode cannot be saved for a backward pass.
    return _Rowwise.apply(function, *(t.clone() if t.is_inference() else t for t in tensors))


class _Rowwise(torch.autograd.Function):
    @staticmethod
    def forward(function: _Function, *tensors: Tensor) -> tuple[Tensor, ...]:
        return function(*(tensor.detach() for tensor in tensors))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.function, *tensors = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[1:]
        found = iter(_apply(_pullback(ctx.function, wanted), [*ctx.saved_tensors, *gradients]))
        return None, *(next(found) if want else None for want in wanted)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        return _apply(_pushforward(ctx.function), [*ctx.saved_tensors, *tangents])

    @staticmethod
    def vmap(info: Any, axes: Any, function: _Function, *tensors: Tensor) -> tuple[Any, int]:
        mapped = [
            tensor.expand(info.batch_size, *tensor.shape)
            if axis is None
            else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, axes[1:], strict=True)
        ]
        results = _apply(function, [tensor.flatten(0, 1) for tensor in mapped])
        return tuple(result.unflatten(0, (info.batch_size, -1)) for result in results), 0


def _pullback(function: _Function, wanted: Sequence[bool]) -> _Function:
    """From the inputs and the results' gradients to the wanted inputs' gradients."""

    def pull(*tensors: Tensor) -> tuple[Tensor, ...]:
        keep = torch.is_grad_enabled()  # this derivative is being differentiated
        with torch.enable_grad():
            inputs = [_tracked(t) if want else t for t, want in zip(tensors, wanted, strict=False)]
            chosen = [tensor for tensor, want in zip(inputs, wanted, strict=True) if want]
            return _gradients(function(*inputs), chosen, tensors[len(wanted) :], keep)

    return _in_chunks(pull)


def _pushforward(function: _Function) -> _Function:
    """From the inputs and their tangents to the results' tangents: the pullback's transpose."""

    def push(*tensors: Tensor) -> tuple[Tensor, ...]:
        keep, count = torch.is_grad_enabled(), len(tensors) // 2
        with torch.enable_grad():
            inputs = [_tracked(tensor) for tensor in tensors[:count]]
            results = function(*inputs)
            probes = [torch.zeros_like(result, requires_grad=True) for result in results]
            pulled = _gradients(results, inputs, probes, keep=True)
            return _gradients(pulled, probes, tensors[count:], keep)

    return _in_chunks(push)


def _tracked(tensor: Tensor) -> Tensor:
    return tensor.clone() if tensor.requires_grad else tensor.detach().requires_grad_()


def _gradients(
    results: Sequence[Tensor], inputs: Sequence[Tensor], weights: Sequence[Tensor], keep: bool
) -> tuple[Tensor, ...]:
    live = [row for row, result in enumerate(results) if result.requires_grad]
    if not live:
        return tuple(map(torch.zeros_like, inputs))
    results, weights = [results[row] for row in live], [weights[row] for row in live]
    return torch.autograd.grad(results, inputs, weights, create_graph=keep, materialize_grads=True)


def _in_chunks(function: _Function) -> _Function:
    def chunked(*tensors: Tensor) -> tuple[Tensor, ...]:
        chunks = zip(*(tensor.split(_ROWS_IN_GRAPH) for tensor in tensors), strict=True)
        return tuple(map(torch.cat, zip(*(function(*chunk) for chunk in chunks), strict=True)))

    return chunked


class _Read(torch.autograd.Function):
    @staticmethod
    def forward(name: str, take: Callable[[np.ndarray], None], tensor: Tensor) -> Tensor:
        take(tensor.numpy(force=True))
        return tensor.new_empty(0)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        """Nothing is differentiated."""

    @staticmethod
    def vmap(info: Any, axes: Any, name: str, *rest: Any) -> None:
        raise InputError(f"{name}: it is one for the whole batch, so `vmap` cannot map over it")
