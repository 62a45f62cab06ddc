"""The Laguerre bases in time.

A signal u has the coefficients u_n = κ ∫ u(t) e^{−κt} L_n((1 + θ) κt) dt. Their power series is
κ û(s) / (1 − z) at s = κ (1 + θz) / (1 − z), û the Laplace transform. θ = 0 is the paper's basis;
with θ = 1 the weights are orthogonal, so white noise stays white.
"""

from functools import cache

import numpy as np
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.series.algebra import multiplier

_LATEST = 700.0  # κt from which e^{−κt} is 0 in float64, while L_n would overflow


def frequency(theta: float, orders: int) -> np.ndarray:
    """The series of s / κ = (1 + θz) / (1 − z)."""
    return np.r_[1.0, np.full(orders - 1, 1 + theta)]


@cache
def integration(orders: int) -> np.ndarray:
    """The matrix of κ / s with θ = 1: it integrates a signal over κt."""
    return np.asarray(np.linalg.inv(multiplier(frequency(1, orders))))


def weights(scaled_time: np.ndarray, orders: int) -> np.ndarray:
    """e^{−κt} L_n(2κt) at the given κt, with the order as a new last axis."""
    scaled_time = np.minimum(scaled_time, _LATEST)
    polynomials = np.polynomial.laguerre.lagvander(2 * scaled_time, orders - 1)
    return polynomials * np.exp(-scaled_time)[..., None]


@cache
def reach(orders: int, size: float) -> float:
    """The κt beyond which all the weights stay below `size`."""
    scaled_time = np.arange(0, 4 * orders + 40, 0.125)
    large = np.abs(weights(scaled_time, orders)[:, -1]) > size
    return float(scaled_time[large][-1])


@cache
def stretch_rate(orders: int) -> np.ndarray:
    """The matrix that differentiates θ = 1 coefficients by log κ, but for the last one's tail."""
    n = np.arange(1, orders) / 2
    return np.diag(n, 1) - np.diag(n, -1) + np.eye(orders) / 2


def stretch(
    series: Float[Tensor, "batch stored width"],
    log_factor: Float[Tensor, " batch"],
    orders: int | None = None,
) -> tuple[Float[Tensor, "batch order width"], Float[Tensor, "batch order width"]]:
    """Turn θ = 1 coefficients at κ into those at κ e^{log_factor}; also give their derivative.

    Only the first `orders` are returned. The highest are inexact, since they draw on orders that
    were cut off.
    """
    stored = series.shape[1]
    orders = orders or stored
    rates, even, odd = (
        placed(part, series) for part in _rotations(stored, min(orders + 1, stored))
    )
    angle = log_factor[:, None] * rates
    matrices = (angle.cos() @ even + angle.sin() @ odd) * (log_factor[:, None] / 2).exp()
    stretched = matrices.view(len(series), -1, stored) @ series
    rate = placed(stretch_rate(stored)[:orders, : stretched.shape[1]], series)
    return stretched[:, :orders], rate @ stretched


@cache
def _rotations(stored: int, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Less a half, the rate is antisymmetric, so its exponential is a sum of rotations."""
    rates, vectors = np.linalg.eigh(1j * (stretch_rate(stored) - np.eye(stored) / 2))
    parts = np.einsum("nk,mk->knm", vectors[:rows], vectors.conj()).reshape(stored, -1)
    return rates, parts.real.copy(), parts.imag.copy()
