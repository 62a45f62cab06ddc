"""Lags and delays as series with θ = 1, in which d/dt is s = κ (1 + z) / (1 − z)."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import placed
from torchheat.series.algebra import multiplier
from torchheat.series.laguerre import frequency


def lag(scaled: Tensor, orders: int) -> tuple[Tensor, Tensor]:
    """(..., order): 1 / (1 + τs) at `scaled` = κτ, and its logarithm's derivative by κτ."""
    first = (1 + scaled[..., None]).reciprocal()
    geometric = first * _powers(2 * first - 1, orders)
    earlier = pad(geometric, (1, -1))
    return geometric - earlier, -geometric - earlier


def delay(scaled: Tensor, orders: int) -> tuple[Tensor, Tensor]:
    """The same for exp(−τs)."""
    return _exponential(scaled, -1, 1, orders)


def blur(scaled: Tensor, orders: int) -> tuple[Tensor, Tensor]:
    """The same for exp(τs² / κ)."""
    return _exponential(scaled, 1, 2, orders)


def _exponential(scaled: Tensor, sign: int, power: int, orders: int) -> tuple[Tensor, Tensor]:
    """Of sign · scaled · (s/κ)^power."""
    exponent, terms = (placed(part, scaled) for part in _exponent(sign, power, orders))
    series = _powers(scaled[..., None], orders) @ terms * (sign * scaled[..., None]).exp()
    return series, exponent.expand_as(series)


def toeplitz(series: Tensor) -> Tensor:
    """(..., order, order): the matrices that multiply by (..., order) series."""
    orders = series.shape[-1]
    return pad(series, (orders - 1, 0)).unfold(-1, orders, 1).flip(-1)


def _powers(base: Tensor, count: int) -> Tensor:
    return base ** torch.arange(count, dtype=base.dtype, device=base.device)


@cache
def _exponent(sign: int, power: int, orders: int) -> tuple[np.ndarray, np.ndarray]:
    """Its series, and (k, order) the k-th powers of all but its constant, over k!."""
    matrix = sign * np.linalg.matrix_power(multiplier(frequency(1, orders)), power)
    rest = np.tril(matrix, -1)
    terms = [np.linalg.matrix_power(rest, k)[:, 0] / math.factorial(k) for k in range(orders)]
    return matrix[:, 0].copy(), np.array(terms)
