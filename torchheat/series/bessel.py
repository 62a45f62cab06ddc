"""Modified Bessel functions of orders 0 and 1 for x > 0, on any device, with gradients.

Small arguments use the ascending series (DLMF 10.25.2, 10.31.1), large ones a Chebyshev series
in 1/x, fitted at first use to the integrals of DLMF 10.32.3 and 10.32.9. The scaled forms are
e^{-x} I and e^{x} K.

Derivatives are those of the series themselves. The recurrences between the two orders would be
cheaper, but they divide by x at 0 and cancel at large x.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

EULER = float(np.euler_gamma)
_I_SPLIT = 8.0  # from here on, I's small part e^−x no longer slows the Chebyshev series much
_K_SPLIT = 1.0  # the ascending series of K cancels beyond this, which float32 cannot afford
_I_TERMS, _K_TERMS = 23, 10  # of the ascending series: exact in float64 up to the splits
_FAR_TERMS = {"i": (9, 24), "k": (14, 32)}  # of the Chebyshev series, for float32 and float64
_FITTED_TERMS = 41  # more than are kept, so that those are free of aliasing
_HALF_DECAY = 22  # the integrands end where they have fallen to e^−44, far below rounding
_MIDPOINTS = (np.arange(64) + 0.5) / 64  # the rule converges exponentially; these are plenty


def _far_i(order: int, x: np.ndarray) -> np.ndarray:
    reach = 2 * np.arcsin(np.minimum(1, np.sqrt(_HALF_DECAY / x)))[:, None]
    t = reach * _MIDPOINTS
    mean = (np.exp(-2 * x[:, None] * np.sin(t / 2) ** 2) * np.cos(order * t)).mean(-1)
    return mean * reach[:, 0] / np.pi * np.sqrt(x)


def _far_k(order: int, x: np.ndarray) -> np.ndarray:
    reach = 2 * np.arcsinh(np.sqrt(_HALF_DECAY / x))[:, None]
    t = reach * _MIDPOINTS
    mean = (np.exp(-2 * x[:, None] * np.sinh(t / 2) ** 2) * np.cosh(order * t)).mean(-1)
    return mean * reach[:, 0] * np.sqrt(x)


@cache
def _far_coefficients(kind: str, order: int, double: bool) -> list[float]:
    """√x times the scaled function, as a Chebyshev series in 2 split / x − 1."""
    integral, split = (_far_i, _I_SPLIT) if kind == "i" else (_far_k, _K_SPLIT)
    nodes = np.polynomial.chebyshev.chebpts1(_FITTED_TERMS)
    values = integral(order, 2 * split / (nodes + 1))
    series = np.polynomial.chebyshev.chebfit(nodes, values, _FITTED_TERMS - 1)
    return series[: _FAR_TERMS[kind][double]].tolist()


def _far(kind: str, order: int, x: Tensor) -> Tensor:
    """The scaled function, from its split on."""
    split = _I_SPLIT if kind == "i" else _K_SPLIT
    x = x.clamp_min(split)
    twice = 4 * split / x - 2
    first, *rest = _far_coefficients(kind, order, x.dtype == torch.float64)
    this, last = torch.zeros_like(x), torch.zeros_like(x)
    for coefficient in reversed(rest):  # Clenshaw
        this, last = (twice * this).sub_(last).add_(coefficient), this
    return (twice * this / 2 - last + first) * x.rsqrt()


def _ascending(order: int, x: Tensor, factors: Sequence[float]) -> Tensor:
    """Σ factors[n] (x/2)^{2n + order} / (n! (n + order)!)."""
    square = x * x / 4
    total = torch.zeros_like(x)
    for n in reversed(range(len(factors))):
        total = (total * square).add_(factors[n] / (math.factorial(n) * math.factorial(n + order)))
    return total * x / 2 if order else total


def _i(order: int, x: Tensor, *, scaled: bool) -> Tensor:
    small = x.clamp_max(_I_SPLIT)
    near, far = _ascending(order, small, [1.0] * _I_TERMS), _far("i", order, x)
    if scaled:
        return torch.where(x < _I_SPLIT, near * torch.exp(-small), far)
    half = torch.exp(x / 2)  # e^x alone overflows before the product does
    return torch.where(x < _I_SPLIT, near, far * half * half)


def _k(order: int, x: Tensor, *, scaled: bool) -> Tensor:
    small = x.clamp_max(_K_SPLIT)
    harmonic = np.cumsum([0, *(1 / np.arange(1, _K_TERMS + 1))])
    factors = ((harmonic[:_K_TERMS] + harmonic[order : _K_TERMS + order]) / 2 - EULER).tolist()
    regular = _ascending(order, small, [1.0] * _K_TERMS)
    near, far = (
        _ascending(order, small, factors) - torch.log(small / 2) * regular,
        _far("k", order, x),
    )
    if order:
        near = 1 / small - near
    if scaled:
        return torch.where(x < _K_SPLIT, near * small.exp(), far)
    return torch.where(x < _K_SPLIT, near, far * torch.exp(-x))


def i0e(x: Tensor) -> Tensor:
    return _i(0, x, scaled=True)


def i1e(x: Tensor) -> Tensor:
    return _i(1, x, scaled=True)


def k0e(x: Tensor) -> Tensor:
    return _k(0, x, scaled=True)


def k1e(x: Tensor) -> Tensor:
    return _k(1, x, scaled=True)


def i0(x: Tensor) -> Tensor:
    return _i(0, x, scaled=False)


def i1(x: Tensor) -> Tensor:
    return _i(1, x, scaled=False)


def k0(x: Tensor) -> Tensor:
    return _k(0, x, scaled=False)


def k1(x: Tensor) -> Tensor:
    return _k(1, x, scaled=False)
