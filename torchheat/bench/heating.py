"""The heaters' Laguerre series, and the kinks that their switching puts in the temperature.

Just after a switch, the surface responds like that of a half-space: with τ the time in units of
the diffusion time, a unit step of flux gives 2 √(τ/π) + (curvature / 2 − loss) τ. No interpolant
follows this between samples, so it is taken out of a record and transformed exactly.
"""

from functools import lru_cache

import numpy as np

from torchheat.bench.heater import superpose
from torchheat.records.window import Window
from torchheat.section.geometry.outline import SAMPLES
from torchheat.series.algebra import inverse_root, multiplier
from torchheat.series.laguerre import frequency, weights
from torchheat.setups.experiment import at_sensors, diffusion_time, resistance, specimen_of
from torchheat.setups.setup import Setup

_SHARPEST = 3.0  # beyond this curvature the second term holds too briefly to help


@lru_cache(maxsize=64)
def heating_series(setup: Setup, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The series of the heaters' fluxes (order, heater) and of the kinks (order, sensor)."""
    integrate = np.linalg.inv(multiplier(frequency(1, window.stored)))  # κ / s
    columns = []
    for schedule in (heater.schedule() for heater in setup.heaters):
        delay = weights(
            np.minimum(window.kappa * (schedule.time - setup.start), 700), window.stored
        )
        ramps = integrate @ (schedule.bend @ delay) / window.kappa
        columns.append(integrate @ (schedule.jump @ delay + ramps))
    flux = np.stack(columns, 1) * resistance(setup)
    root = inverse_root(frequency(1, window.stored))
    gamma_squared = window.kappa * diffusion_time(setup)
    terms = [multiplier(root) @ flux / gamma_squared**0.5, integrate @ flux / gamma_squared]
    return flux, _on_sensors(setup, np.stack(terms, -1))


def kinks(setup: Setup, time: np.ndarray) -> np.ndarray:
    """(row, sensor): the half-space response at times on the setup's clock."""
    unit = diffusion_time(setup)

    def step(elapsed: np.ndarray) -> np.ndarray:
        return np.stack([2 * np.sqrt(elapsed / (np.pi * unit)), elapsed / unit], -1)

    def ramp(elapsed: np.ndarray) -> np.ndarray:
        return step(elapsed) * elapsed[..., None] * [2 / 3, 1 / 2]

    terms = superpose([heater.schedule() for heater in setup.heaters], time, step, ramp)
    return _on_sensors(setup, terms.swapaxes(1, 2) * resistance(setup))


def _on_sensors(setup: Setup, terms: np.ndarray) -> np.ndarray:
    """From (row, heater, term) to (row, sensor)."""
    pattern, second = _local(setup)
    return terms[..., 0] @ pattern.T + terms[..., 1] @ pattern.T * second


@lru_cache(maxsize=16)
def _local(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    specimen = specimen_of(setup)
    curvature = specimen.outline.limited(32).curve(SAMPLES).curvature.numpy()
    second = at_sensors(specimen, curvature[:, None])[:, 0] / 2 - specimen.loss
    return at_sensors(specimen, specimen.patterns), second.clip(-_SHARPEST, _SHARPEST)
