"""A setup in the solver's frame and units."""

import math
from functools import lru_cache

import numpy as np
import torch

from torchheat.bench.rig import Rig
from torchheat.section.forward.model import Model, Specimen
from torchheat.section.geometry.curve import angles
from torchheat.section.geometry.outline import SAMPLES, Outline
from torchheat.series.kernel import Kernel
from torchheat.setups.setup import Setup

KEPT_SETUPS = 128  # whose specimens are kept, at 0.3 MB each; and so the most in one mixed batch
_CURVATURE_MODES = 32  # finer wiggles of the outline are gone from the temperature within a row
_CURVATURE_SAMPLES = 512  # a line between them misses its finest wiggle by 2 %
_SURFACE_POINTS = 64  # enough to say on which side the heating is strongest
# A stretch of the perimeter with no row of a pattern is unheated if it is this long, and this many
# times the rows' usual spacing.
_GAP, _GAP_IN_ROWS = 0.1, 5
_KRIGED_SENSORS = 30  # the reach of the flux's correlation: beyond it the system is ill-conditioned
_NUGGET = 1e-7  # keeps that system regular where two sensors nearly coincide


@lru_cache(maxsize=KEPT_SETUPS)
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


@lru_cache(maxsize=KEPT_SETUPS)
def rig_of(setup: Setup) -> Rig:
    specimen, outline = specimen_of(setup), setup.outline
    curvature = outline.limited(_CURVATURE_MODES).curve(_CURVATURE_SAMPLES).curvature.numpy()
    steps = np.arange(_SURFACE_POINTS) / _SURFACE_POINTS * outline.length[-1]
    around = outline.moved_along(specimen.sensors[:1], steps)
    surface = outline.at(around)
    peaks = (
        heater.flux or heater.history[abs(heater.history[:, 1]).argmax(), 1]
        for heater in setup.heaters
    )
    along = outline.along(specimen.sensors)
    return Rig(
        schedules=tuple(heater.schedule() for heater in setup.heaters),
        peak_flux=float(max(peaks, key=abs, default=math.nan)),
        start=setup.start,
        radius=outline.radius,
        diffusivity=setup.diffusivity,
        conductivity=setup.conductivity,
        surface_loss=setup.surface_loss,
        film=0.0 if isinstance(setup.wall, str) else setup.wall,
        sensor_names=tuple(setup.sensor_names),
        along=(along - along[0]) % 1,
        surface=surface[:, None].view(float),
        exposure=at_sensors(specimen, specimen.patterns),
        curvature=at_sensors(specimen, curvature[:, None])[:, 0],
        cornered=bool(outline.rounding),
        stated=setup.uncertainty.stated(),
    )


@lru_cache(maxsize=32)
def model_of(setup: Setup, kappa: float, theta: float, orders: int) -> Model:
    gamma = (kappa * diffusion_time(setup)) ** 0.5
    # A fit's basis is solved in float32 throughout. A simulation's amplifies the rounding.
    precision = torch.float32 if theta == 1 else torch.float64
    return Model(specimen_of(setup), Kernel(gamma, theta, orders), precision=precision)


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
        if gap > max(_GAP, _GAP_IN_ROWS * typical):
            values[((wanted - begin) % 1 > 0) & ((wanted - begin) % 1 < gap)] = 0
    return values


def _between_sensors(outline: Outline, sensors: np.ndarray) -> np.ndarray:
    """Kriging weights: as accurate as a spline between close sensors, and calm across gaps."""
    given, wanted = (np.exp(2j * np.pi * outline.along(at)) for at in (sensors, angles(SAMPLES)))
    reach = min(1.0, _KRIGED_SENSORS / len(sensors))

    def matern(points: np.ndarray) -> np.ndarray:
        distance = np.abs(points[:, None] - given) / reach
        return (1 + distance + distance**2 / 3) * np.exp(-distance)

    count = len(sensors)
    system = np.block(
        [[matern(given) + _NUGGET * np.eye(count), np.ones((count, 1))], [np.ones(count), 0]]
    )
    return np.linalg.solve(system, np.r_[matern(wanted).T, np.ones((1, SAMPLES))])[:count].T
