"""A setup in the solver's frame and units."""

from functools import lru_cache

import numpy as np

from torchheat.section.forward.model import Model, Specimen
from torchheat.section.geometry.curve import angles
from torchheat.section.geometry.outline import SAMPLES, Outline
from torchheat.series.kernel import Kernel
from torchheat.setups.setup import Setup


@lru_cache(maxsize=16)
def specimen_of(setup: Setup) -> Specimen:
    """Its patterns are the heaters', or with none the sensors' shares of the measured flux."""
    outline = setup.outline
    sensors = outline.project(setup.sensors)[0]
    if setup.heaters:
        patterns = np.stack([_pattern(outline, heater.pattern) for heater in setup.heaters], 1)
    else:
        patterns = _between_sensors(outline, sensors)
    wall = 0.0 if isinstance(setup.wall, str) else setup.wall
    cooling = None if setup.wall == "fixed" else wall * resistance(setup)
    return Specimen(outline, sensors, patterns, setup.surface_loss * resistance(setup), cooling)


@lru_cache(maxsize=32)
def model_of(setup: Setup, kappa: float, theta: float, orders: int) -> Model:
    gamma = (kappa * diffusion_time(setup)) ** 0.5
    return Model(specimen_of(setup), Kernel(gamma, theta, orders))


def resistance(setup: Setup) -> float:
    """Turns a flux into the solver's gradient, and a heat transfer coefficient into its units."""
    return setup.outline.radius / setup.conductivity


def diffusion_time(setup: Setup) -> float:
    return setup.outline.radius**2 / setup.diffusivity


def at_sensors(specimen: Specimen, samples: np.ndarray) -> np.ndarray:
    """(sample, column) values at even parameters, read at the sensors."""
    place = specimen.sensors * (len(samples) / (2 * np.pi))
    before, within = place.astype(int), (place % 1)[:, None]
    ends = samples.take([before, before + 1], 0, mode="wrap")
    return ends[0] * (1 - within) + ends[1] * within


def _pattern(outline: Outline, rows: np.ndarray | None) -> np.ndarray:
    """Linear between the rows along the surface, and zero on a stretch that they leave out."""
    if rows is None:
        return np.ones(SAMPLES)
    given, wanted = outline.along(outline.project(rows[:, :2])[0]), outline.along(angles(SAMPLES))
    values = np.interp(wanted, given, rows[:, 2], period=1)
    ordered = np.sort(given)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    typical = np.median(gaps)
    for begin, gap in zip(ordered, gaps, strict=True):
        if gap > max(0.1, 5 * typical):
            values[((wanted - begin) % 1 > 0) & ((wanted - begin) % 1 < gap)] = 0
    return values


def _between_sensors(outline: Outline, sensors: np.ndarray) -> np.ndarray:
    """Kriging weights: as accurate as a spline between close sensors, and calm across gaps."""
    given, wanted = (np.exp(2j * np.pi * outline.along(at)) for at in (sensors, angles(SAMPLES)))
    reach = min(1.0, 30 / len(sensors))

    def matern(points: np.ndarray) -> np.ndarray:
        distance = np.abs(points[:, None] - given) / reach
        return (1 + distance + distance**2 / 3) * np.exp(-distance)

    count = len(sensors)
    system = np.block(
        [[matern(given) + 1e-7 * np.eye(count), np.ones((count, 1))], [np.ones(count), 0]]
    )
    return np.linalg.solve(system, np.r_[matern(wanted).T, np.ones((1, SAMPLES))])[:count].T
