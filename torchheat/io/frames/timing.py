"""From the times that a film's files hold to the one clock that is used."""

from collections.abc import Iterable, Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io.frames.reel import Clock
from torchheat.io.tables.elapsed import from_numbers
from torchheat.setups.plate import Plate

_DAY = 86400.0
# Rates that differ by more than this are not the same rate rounded, as 29.97 and 30 are.
_SAME_RATE = 0.02
# A clock that stands still at more than this share of the frames is too coarse for them. Below
# it, the camera's program has written some frames twice.
_MOST_REPEATS = 0.1


def counted_clock(
    where: str, values: np.ndarray, unit: str, plate: Plate, *, own_zero: bool = False
) -> Clock:
    """Times that are plain numbers. With `own_zero`, only a negative one shows the setup's zero."""
    if not np.isfinite(values).all():
        raise InputError(
            f"{where}: the time of frame {np.isfinite(values).argmin() + 1} is missing"
        )
    unit = unit or plate.record.time_unit or ""
    seconds, stamped = from_numbers(values.astype(float), unit, where, [])
    clock = Clock(where, seconds, stamped or bool(own_zero and seconds[0] >= 0))
    if not unit and not (seconds % 1).any() and _other_rate(clock, plate):
        raise InputError(
            f"{where}: these whole numbers have no unit, and as seconds they contradict "
            "frame_rate; give time_unit under [record]"
        )
    return clock


def time_of_day(where: str, seconds: np.ndarray) -> Clock:
    """A wall clock, which may pass midnight."""
    return Clock(where, np.round(np.unwrap(seconds, period=_DAY) - seconds[0], 9), True)


def choose_clock(
    clocks: Iterable[Clock], names: Sequence[str], plate: Plate, notes: list[str]
) -> Clock | None:
    """The clock that tells most of the frames apart. It may repeat a time, but never runs back."""
    running = [clock for clock in clocks if np.ptp(clock.seconds)]
    if not running:
        return None
    clock = max(running, key=lambda clock: np.count_nonzero(np.diff(clock.seconds) > 0))
    steps = np.diff(clock.seconds)
    if (steps < 0).any():
        back = int(steps.argmin())
        raise InputError(
            f"the time runs back from {names[back]} to {names[back + 1]}, by {clock.where}; "
            "if these are two films, keep each by itself"
        )
    if plate.frame_rate and not (clock.seconds % 1).any():
        even = np.arange(len(names)) / plate.frame_rate
        if np.ptp(clock.seconds - even) < 1 and (clock.stamped or not steps.all()):
            return None  # whole seconds of the stated rate, which is the finer of the two
    if np.mean(steps == 0) > _MOST_REPEATS:
        if not plate.frame_rate:
            raise InputError(
                f"{clock.where} is too coarse to tell the frames apart (about "
                f"{_rate(clock):.3g} a second); give frame_rate under [camera]"
            )
        if _other_rate(clock, plate):
            notes.append(f"frame_rate was used, but {clock.where} suggests {_rate(clock):.3g}.")
        return None
    if _other_rate(clock, plate):
        notes.append(
            f"The film's own times were used, which give {_rate(clock):.4g} frames a second, "
            f"and not frame_rate = {plate.frame_rate:g}."
        )
    return clock


def _rate(clock: Clock) -> float:
    steps = np.diff(clock.seconds)
    usual = np.median(steps) if np.mean(steps == 0) <= _MOST_REPEATS else steps.mean()
    return 1 / float(usual) if usual else np.inf


def _other_rate(clock: Clock, plate: Plate) -> bool:
    if plate.frame_rate is None or len(clock.seconds) < 2:
        return False
    return abs(_rate(clock) / plate.frame_rate - 1) > _SAME_RATE
