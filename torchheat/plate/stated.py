"""What the solver needs of a plate's setup, and the priors of the numbers that it fits."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from torchheat.bench.camera.timing import HELD
from torchheat.bench.heater import Heater

_DIFFUSIVITY = 0.05  # a handbook's value for a named material is about this good
_LOSS, _LEAST_LOSS = 0.5, 5.0  # relative, and in W/(m² K): still air alone gives about that
_UNEVEN = (0.01, 0.05, 0.2)  # candidate sizes of the lamp's pattern, relative, the largest last
_CLOCK = 0.5  # of a frame: a trigger's jitter, or where in its exposure a frame is dated
_USUAL_LAG, _LAG_RANGE = 0.125, 1.5  # of the lag's stated size or of a frame; and in its logarithm


class Stated(Protocol):
    """A `Plate`, in SI units."""

    @property
    def thickness(self) -> float: ...
    @property
    def diffusivity(self) -> float: ...
    @property
    def conductivity(self) -> float: ...
    @property
    def surface_loss(self) -> float: ...
    @property
    def pixel(self) -> float: ...
    @property
    def heaters(self) -> Sequence[Heater]: ...
    @property
    def start(self) -> float: ...
    @property
    def most_cavities(self) -> int: ...
    @property
    def uncertainty(self) -> Any: ...


def priors(
    plate: Stated, kappa: float, frame: float, delay: float
) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations of `timing.NUMBERS`, in the units that κ sets.

    `frame` is the time between frames, and `delay` how long after time 0 the heating is
    stated to start, both in seconds.
    """
    stated = plate.uncertainty.stated()
    per_loss = math.sqrt(plate.diffusivity / kappa) / plate.conductivity
    loss_sd = max(_LOSS * plate.surface_loss, _LEAST_LOSS)
    if "surface_loss" in stated:
        loss_sd = stated["surface_loss"] * plate.surface_loss
    # A slow detector smooths the film just as a slow lamp does.
    lag = math.hypot(stated.get("heater_lag", frame), stated.get("sensor_lag", 0))
    mean = [
        0,
        delay * kappa,
        math.log(max(_USUAL_LAG * lag * kappa, HELD**2)),
        plate.surface_loss * per_loss,
    ]
    sd = [
        stated.get("diffusivity", _DIFFUSIVITY),
        stated.get("clock", _CLOCK * frame) * kappa,
        _LAG_RANGE * (lag > 0),
        loss_sd * per_loss,
    ]
    return np.array(mean), np.maximum(sd, HELD)


def unevenness(plate: Stated) -> tuple[float, ...]:
    stated = plate.uncertainty.stated()
    return (max(stated["pattern"], HELD),) if "pattern" in stated else _UNEVEN
