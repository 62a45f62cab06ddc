"""The Laguerre bases in time.

A signal u has the coefficients u_n = κ ∫ u(t) e^{−κt} L_n((1 + θ) κt) dt. Their power series is
κ û(s) / (1 − z) at s = κ (1 + θz) / (1 − z), û the Laplace transform. θ = 0 is the paper's basis;
with θ = 1 the weights are orthogonal, so white noise stays white.
"""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor


def frequency(theta: float, orders: int) -> np.ndarray:
    """The series of s / κ = (1 + θz) / (1 − z)."""
    return np.r_[1.0, np.full(orders - 1, 1 + theta)]


def weights(scaled_time: np.ndarray, orders: int) -> np.ndarray:
    """e^{−κt} L_n(2κt) at the given κt, with the order as a new last axis."""
    polynomials = np.polynomial.laguerre.lagvander(2 * scaled_time, orders - 1)
    return polynomials * np.exp(-scaled_time)[..., None]


def reach(orders: int, level: float) -> float:
    """The κt beyond which all the weights stay below `level`."""
    scaled_time = np.arange(0, 4 * orders + 40, 0.125)
    large = np.abs(weights(scaled_time, orders)[:, -1]) > level
    return float(scaled_time[large][-1])


def stretch(
    series: Float[Tensor, "batch order width"], log_factor: Float[Tensor, " batch"]
) -> tuple[Float[Tensor, "batch order width"], Float[Tensor, "batch order width"]]:
    """Turn θ = 1 coefficients at κ into those at κ e^{log_factor}; also give their derivative.

    The highest orders are inexact, since they draw on orders that were cut off.
    """
    n = torch.arange(1, series.shape[1], dtype=series.dtype, device=series.device) / 2
    generator = n.diag(1) - n.diag(-1)
    generator.diagonal().fill_(0.5)
    # Squaring a short Taylor series needs no host synchronisation, unlike torch.matrix_exp.
    step = log_factor[:, None, None] * generator / 64
    term, change = step, step
    for k in range(2, 10):
        term = term @ step / k
        change = change + term
    for _ in range(6):
        change = torch.baddbmm(change, change, change, beta=2)
    stretched = torch.baddbmm(series, change, series)
    return stretched, generator @ stretched
