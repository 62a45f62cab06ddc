"""The Laguerre basis that suits a setup and a record's rows."""

import math
from functools import lru_cache

import numpy as np

from torchheat.bench.flaws import diffusivity
from torchheat.errors import InputError
from torchheat.records.window import Window, rounded_down, window_over
from torchheat.series.kernel import Kernel
from torchheat.settings import Settings
from torchheat.setups.experiment import diffusion_time, specimen_of
from torchheat.setups.setup import Setup

_ORDERS = 6  # they hold nearly all that one pulse tells of a cavity
_PER_TURN = _PER_DOUBLING = 2  # more for each further heater's turn, and for a long record
_FOR_FLAWS = 4  # more, to tell the flaws' courses in time from the cavity's
_ROWS_AN_ORDER = 10  # with fewer, the highest of those weights swing between two rows
_MOST_ORDERS = 16  # beyond them float32 solves and the window's tail lose accuracy
_LEAST_VALUES = 192  # fewer, and chance alone would move the misfit far from 1
# After the last switch, and about the time that heat takes to cross the part, nothing new arrives.
# The record is used for the longest of these three, in units of that time and of the heating's.
_AFTER_SWITCH, _OF_HEATING, _OF_CROSSING = 1.2, 1.4, 1.5
# Standard deviations of the diffusivity by which a fit may move κ without leaving the record: of a
# stated one, and of the default, which is wide already. The stored orders allow for no more play.
_PLAY_STATED, _PLAY_DEFAULT, _MOST_PLAY = 3.0, 1.5, 0.7
LEAD = 3.0  # standard deviations of the clock, from a flawed basis's origin to the start
_STAMPED = 0.01  # of the record: a start found from the readings is late by about their lags
_TIMED = 1e-3  # of the record: however dense the rows, a switch is seldom timed better
_JITTER = 1.01  # keeps a round step, give or take its jitter, on one side of a rounding


def choose_window(
    setup: Setup,
    elapsed: np.ndarray,
    settings: Settings,
    flawed: bool,
    stamped: bool,
    *,
    calibrated: bool = False,
) -> Window:
    """For rows at these times since the heating's start, which may have been found (`stamped`).

    A `flawed` bench needs a lead, and unless it is `calibrated` more orders.
    """
    duration, lead, row = rounded_down(elapsed[-1]), 0.0, math.inf
    if flawed:
        row = float(np.median(np.diff(elapsed))) if len(elapsed) > 1 else duration
        stated = setup.uncertainty.stated().get("clock", 0)
        doubt = max(row, stated, duration * (_STAMPED if stamped else _TIMED))
        lead = LEAD * rounded_down(doubt * _JITTER)
    step = rounded_down(row * _JITTER) if flawed and not calibrated else math.inf
    return _window(setup, duration, settings.kappa, settings.order, lead, step)


@lru_cache(maxsize=256)
def _window(
    setup: Setup, duration: float, kappa: float | None, order: int | None, lead: float, step: float
) -> Window:
    """`step` is that between rows where the flaws need more orders, and else infinite."""
    crossing = specimen_of(setup).depth.deepest ** 2 * diffusion_time(setup)
    schedules = [heater.schedule() for heater in setup.heaters]
    driven = max((s.time[-1] - setup.start for s in schedules), default=math.inf)
    useful = max(driven + _AFTER_SWITCH * crossing, _OF_HEATING * driven, _OF_CROSSING * crossing)
    length = duration if useful >= duration else rounded_down(useful)
    turns = len({s.time[0] for s in schedules}) or 1
    doublings = max(0, round(math.log2(length / crossing / _OF_CROSSING)))
    orders = _ORDERS + _PER_TURN * (turns - 1) + _PER_DOUBLING * doublings
    orders += min(_FOR_FLAWS, max(0, int(length / step / _ROWS_AN_ORDER) - orders))
    orders = max(orders, math.ceil(_LEAST_VALUES / len(setup.sensors)))
    stated = setup.uncertainty.stated().get("diffusivity")
    play = _PLAY_DEFAULT * diffusivity.SD * bool(lead) if stated is None else _PLAY_STATED * stated
    return window_over(
        length,
        min(orders, _MOST_ORDERS) if order is None else order + 1,
        kappa=kappa,
        play=min(play, _MOST_PLAY),
        lead=lead,
    )


def check_reach(setup: Setup, window: Window, duration: float) -> None:
    """Refuse a record whose heat stays in a skin too thin for any grid on the surface."""
    gamma = (window.kappa * diffusion_time(setup)) ** 0.5
    if not specimen_of(setup).resolves(Kernel(gamma, 1.0, window.orders).wavenumber):
        depth = (setup.diffusivity * min(duration, window.span)) ** 0.5
        raise InputError(
            f"it is too short for this part: the heat gets only about {1000 * depth:.3g} mm deep; "
            "log for longer, or check the time's unit and the diffusivity"
        )
