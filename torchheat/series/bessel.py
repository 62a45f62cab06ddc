"""Modified Bessel functions of orders 0 and 1 for x > 0, on any device, with gradients.

Small arguments use the ascending series (DLMF 10.25.2, 10.31.1), large ones a Chebyshev series
in 1/x, fitted at first use to the integrals of DLMF 10.32.3 and 10.32.9. The scaled forms are
e^{-x} I and e^{x} K.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

EULER = float(np.euler_gamma)
_I_SPLIT = 8.0
_K_SPLIT = 1.0  # the ascending series of K cancels beyond this, which float32 cannot afford


def _far_i(order: int, x: np.ndarray) -> np.ndarray:
    reach = 2 * np.arcsin(np.minimum(1, np.sqrt(22 / x)))[:, None]
    t = reach * (np.arange(64) + 0.5) / 64
    mean = (np.exp(-2 * x[:, None] * np.sin(t / 2) ** 2) * np.cos(order * t)).mean(-1)
    return mean * reach[:, 0] / np.pi * np.sqrt(x)


def _far_k(order: int, x: np.ndarray) -> np.ndarray:
    reach = 2 * np.arcsinh(np.sqrt(22 / x))[:, None]
    t = reach * (np.arange(64) + 0.5) / 64
    mean = (np.exp(-2 * x[:, None] * np.sinh(t / 2) ** 2) * np.cosh(order * t)).mean(-1)
    return mean * reach[:, 0] * np.sqrt(x)


@cache
def _far_coefficients(kind: str, order: int, double: bool) -> list[float]:
    """√x times the scaled function, as a Chebyshev series in 2 split / x − 1."""
    integral, split = (_far_i, _I_SPLIT) if kind == "i" else (_far_k, _K_SPLIT)
    nodes = np.polynomial.chebyshev.chebpts1(41)
    series = np.polynomial.chebyshev.chebfit(nodes, integral(order, 2 * split / (nodes + 1)), 40)
    length = {"i": (9, 24), "k": (14, 32)}[kind][double]
    return series[:length].tolist()


def _far(kind: str, order: int, x: Tensor, split: float) -> Tensor:
    x = x.clamp_min(split)
    twice = 4 * split / x - 2
    first, *rest = _far_coefficients(kind, order, x.dtype == torch.float64)
    this, last = torch.zeros_like(x), torch.zeros_like(x)
    for coefficient in reversed(rest):  # Clenshaw
        this, last = last.neg_().add_(coefficient).addcmul_(twice, this), this
    return (first - last).addcmul_(twice, this, value=0.5) * x.rsqrt()


def _ascending(order: int, x: Tensor, factors: Sequence[float]) -> Tensor:
    """Σ factors[n] (x/2)^{2n + order} / (n! (n + order)!)."""
    square = x * x / 4
    total = torch.zeros_like(x)
    for n in reversed(range(len(factors))):
        total.mul_(square).add_(factors[n] / (math.factorial(n) * math.factorial(n + order)))
    return total * x / 2 if order else total


def _scaled_i(order: int, x: Tensor) -> Tensor:
    small = x.clamp_max(_I_SPLIT)
    near = _ascending(order, small, [1.0] * 23) * torch.exp(-small)
    return torch.where(x < _I_SPLIT, near, _far("i", order, x, _I_SPLIT))


def _scaled_k(order: int, x: Tensor) -> Tensor:
    small = x.clamp_max(_K_SPLIT)
    harmonic = np.cumsum([0, *(1 / np.arange(1, 11))])
    factors = ((harmonic[:10] + harmonic[order : 10 + order]) / 2 - EULER).tolist()
    near = _ascending(order, small, factors)
    near -= torch.log(small / 2) * _ascending(order, small, [1.0] * 10)
    if order:
        near = 1 / small - near
    return torch.where(x < _K_SPLIT, near * small.exp(), _far("k", order, x, _K_SPLIT))


class _Scaled(torch.autograd.Function):
    """A scaled function, whose derivative is a combination of the two orders."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kind: str, order: int) -> Tensor:
        value = (_scaled_i if kind == "i" else _scaled_k)(order, x)
        ctx.save_for_backward(x, value)
        ctx.kind, ctx.order = kind, order
        return value

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        x, value = ctx.saved_tensors
        other = _Scaled.apply(x, ctx.kind, 1 - ctx.order)
        slope = other - value if ctx.kind == "i" else value - other
        return gradient * (slope - value / x if ctx.order else slope), None, None


def _times_exp(value: Tensor, x: Tensor) -> Tensor:
    half = torch.exp(x / 2)  # e^x alone overflows before the product does
    return value * half * half


def i0e(x: Tensor) -> Tensor:
    return _Scaled.apply(x, "i", 0)


def i1e(x: Tensor) -> Tensor:
    return _Scaled.apply(x, "i", 1)


def k0e(x: Tensor) -> Tensor:
    return _Scaled.apply(x, "k", 0)


def k1e(x: Tensor) -> Tensor:
    return _Scaled.apply(x, "k", 1)


def i0(x: Tensor) -> Tensor:
    return _times_exp(i0e(x), x)


def i1(x: Tensor) -> Tensor:
    return _times_exp(i1e(x), x)


def k0(x: Tensor) -> Tensor:
    return _times_exp(k0e(x), -x)


def k1(x: Tensor) -> Tensor:
    return _times_exp(k1e(x), -x)
