"""Lags and delays as series with θ = 1, in which d/dt is s = κ (1 + z) / (1 − z)."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import placed
from torchheat.series.laguerre import frequency


def lag(scaled: Tensor, orders: int) -> tuple[Tensor, Tensor]:
    """(..., order): 1 / (1 + τs) at `scaled` = κτ, and its logarithm's derivative by κτ."""
    first = (1 + scaled[..., None]).reciprocal()
    geometric = first * _powers(2 * first - 1, orders)
    earlier = pad(geometric, (1, -1))
    return geometric - earlier, -geometric - earlier


def delay(scaled: Tensor, orders: int) -> tuple[Tensor, Tensor]:
    """The same for exp(−τs), whose coefficients are differences of Laguerre polynomials."""
    series = _powers(2 * scaled[..., None], orders) @ placed(_differences(orders), scaled)
    slope = placed(-frequency(1, orders), scaled)
    return series * (-scaled[..., None]).exp(), slope.expand_as(series)


def toeplitz(series: Tensor) -> Tensor:
    """(..., order, order): the matrices that multiply by (..., order) series."""
    orders = series.shape[-1]
    return pad(series, (orders - 1, 0)).unfold(-1, orders, 1).flip(-1)


def _powers(base: Tensor, count: int) -> Tensor:
    return base ** torch.arange(count, dtype=base.dtype, device=base.device)


@cache
def _differences(orders: int) -> np.ndarray:
    """(power, order): the coefficients of L_n − L_{n−1}."""
    table = [
        [(-1) ** k * math.comb(n, k) / math.factorial(k) for n in range(orders)]
        for k in range(orders)
    ]
    return np.diff(table, axis=1, prepend=0)
