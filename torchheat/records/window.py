"""The choice of the Laguerre basis for a record."""

import math
from dataclasses import dataclass
from functools import lru_cache

from torchheat.series.laguerre import reach
from torchheat.settings import Settings
from torchheat.setups.experiment import diffusion_time, specimen_of
from torchheat.setups.setup import Setup

_TAIL = 5e-3  # the weights at the window's end; the record is extrapolated under what is left
_LEAST_VALUES = 192  # fewer, and chance alone would move the misfit far from 1
_RUNGS = 8  # windows per doubling, so that records of nearly one length share a basis


@dataclass(frozen=True)
class Window:
    """A basis with θ = 1.

    Attributes:
        orders: how many are fitted.
        stored: how many are computed from the record.
        span: the time after the start beyond which the weights are negligible.
    """

    kappa: float
    orders: int
    stored: int
    span: float


def choose_window(setup: Setup, duration: float, settings: Settings) -> Window:
    """The basis for a record that runs for `duration` after the heating starts."""
    return _window(setup, math.floor(_RUNGS * math.log2(duration)), settings.kappa, settings.order)


@lru_cache(maxsize=256)
def _window(setup: Setup, rung: int, kappa: float | None, order: int | None) -> Window:
    crossing = specimen_of(setup).depth.deepest ** 2 * diffusion_time(setup)
    schedules = [heater.schedule() for heater in setup.heaters]
    # After the last switch, and the time that heat takes to cross the part, nothing new arrives.
    driven = max((s.time[-1] - setup.start for s in schedules), default=math.inf)
    useful = max(driven + 1.2 * crossing, 1.4 * driven, 1.5 * crossing)
    length = 2 ** (math.floor(min(rung, _RUNGS * math.log2(useful))) / _RUNGS)
    if order is None:
        turns = len({s.time[0] for s in schedules}) or 1
        order = 5 + 2 * (turns - 1) + 2 * max(0, round(math.log2(length / crossing / 1.5)))
        order = min(15, max(order, math.ceil(_LEAST_VALUES / len(setup.sensors)) - 1))
    drift = math.exp(min(3 * setup.uncertainty.diffusivity, 0.7))  # how far fitting may move κ
    kappa = kappa or reach(order + 1, _TAIL) / length * drift
    stored = order + 1 if drift == 1 else 2 * order + 18
    return Window(kappa, order + 1, stored, reach(order + 1, 1e-7) / kappa * drift)
