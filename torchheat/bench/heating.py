"""The heaters' Laguerre series, and the kinks that their switching puts in the temperature.

Just after a switch, the surface responds like that of a half-space: with τ the time in units of
the diffusion time, a unit step of flux gives 2 √(τ/π) + (curvature / 2 − loss) τ. No interpolant
follows this between samples, so it is taken out of a record and transformed exactly.
"""

from collections.abc import Sequence

import numpy as np

from torchheat.bench.heater import Schedule, superpose
from torchheat.series.algebra import inverse_root, multiplier
from torchheat.series.laguerre import frequency, integration, weights


def flux_series(
    schedules: Sequence[Schedule], origin: float, kappa: float, orders: int
) -> np.ndarray:
    """(order, heater): the coefficients with θ = 1, for times counted from `origin`."""
    integrate, columns = integration(orders), []
    for schedule in schedules:
        delay = weights(kappa * (schedule.time - origin), orders)
        ramps = integrate @ (schedule.bend @ delay) / kappa
        columns.append(integrate @ (schedule.jump @ delay + ramps))
    return np.stack(columns, 1)


def half_space(schedules: Sequence[Schedule], time: np.ndarray, unit: float) -> np.ndarray:
    """(time, term, heater): both terms of the response. `unit` is the diffusion time."""

    def step(elapsed: np.ndarray) -> np.ndarray:
        return np.stack([2 * np.sqrt(elapsed / (np.pi * unit)), elapsed / unit], -1)

    def ramp(elapsed: np.ndarray) -> np.ndarray:
        return step(elapsed) * elapsed[..., None] * [2 / 3, 1 / 2]

    return superpose(schedules, time, step, ramp)


def half_space_series(flux: np.ndarray, gamma_squared: float) -> np.ndarray:
    """(order, term, heater): the same as series, from those of the fluxes."""
    root = multiplier(inverse_root(frequency(1, len(flux))))
    terms = root @ flux / gamma_squared**0.5, integration(len(flux)) @ flux / gamma_squared
    return np.stack(terms, 1)
