"""Stamps and epoch numbers as seconds: the order of day and month, midnight, and the zero."""

import re
from collections.abc import Callable

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.stamps import Stamps
from torchheat.io.tables.units import unit_of

Refuse = Callable[[int, str], InputError]

_DAY = 86400.0
# The places of the year, the month and the day in a date.
_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))
# Counts from 1970 or, in LabVIEW, from 1904 lie in this range of seconds.
_EPOCH = (5e8, 5e9)


def from_numbers(
    values: np.ndarray, unit: str, label: str, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Seconds, and whether they count from an arbitrary moment."""
    scale = 1.0 if unit.casefold() in ("utc", "unix") else unit_of(unit, "time", column=label).scale
    low, high = float(values.min()), float(values.max())
    if max(-low, high) > 1e20:
        raise InputError(f"a time of {max(low, high, key=abs):g} is not plausible")
    if not unit and low > 30_000 and high < 80_000 and 0 < high - low < 2:
        notes.append("The time was read as Excel's serial dates, in days.")
        return np.round((values - low) * _DAY, 3), True
    for guess in (scale,) if unit else (1.0, 1e-3, 1e-6, 1e-9):
        if _EPOCH[0] < low * guess and high * guess < _EPOCH[1]:
            return np.round((values - low) * guess, 6), True
    # Dividing by 1000 gives the float nearest to the decimal; multiplying by 0.001 may not.
    return values / round(1 / scale) if scale < 1 else values * scale, False


def from_stamps(
    stamps: Stamps, unit: str, refuse: Refuse, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Seconds, and whether they count from an arbitrary moment."""
    dated, clock = ~np.isnan(stamps.date[:, 0]), stamps.clock
    if np.isnan(clock).all():
        raise refuse(0, "has no time of day; add a column 'time'")
    if dated[0]:
        # Spreadsheets leave out a time of 00:00:00, and some loggers a date that has not changed.
        latest = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), 0))
        stamps = stamps._replace(date=stamps.date[latest], month=stamps.month[latest])
        if (cut := stamps.short & stamps.fraction).any():
            raise refuse(int(cut.argmax()), "has a date but no hour; save the time as hh:mm:ss.000")
        seconds = _with_dates(stamps, np.nan_to_num(clock), refuse)
    elif dated.any() and np.isnan(clock[dated]).any():
        raise refuse(int(dated.argmax()), "is a date, but the first row has none")
    else:
        period = 3600.0 if (stamps.short & stamps.fraction).all() else _DAY
        if (stamps.short & ~stamps.fraction).all() and _minutes_first(unit, refuse):
            clock, period = clock / 60, 3600.0
        if clock[0] < 0 <= clock[-1] and (np.diff(clock) < period / 2).all():
            return clock, False  # a duration that is negative before the heating
        seconds = _unwrapped(clock, period)
    steps = np.abs(np.diff(seconds))
    if len(steps) and (usual := np.median(steps)) < 600 and (abs(steps - usual - 3600) <= 1).any():
        notes.append("The time jumps by one hour; if summer time began there, correct the stamps.")
    return np.round(seconds - seconds.min(), 9), True


def _minutes_first(unit: str, refuse: Refuse) -> bool:
    """Whether 12:30 is minutes and seconds rather than hours and minutes."""
    if re.match(r"m(m|in)?[: ]", unit.casefold() + " "):
        return True
    if unit.casefold().startswith("h"):
        return False
    raise refuse(0, "may be hh:mm or mm:ss; say which in the header, as in 'Time [mm:ss]'")


def _unwrapped(clock: np.ndarray, period: float) -> np.ndarray:
    """Carry a clock over midnight. A jump that would leave a long gap is a restart, and stays."""
    steps = np.diff(clock)
    if not len(steps):
        return clock
    allowed = max(period / 48, 10 * float(np.median(np.abs(steps))))
    turns = (
        np.where(abs(abs(steps) - period) < min(allowed, period / 2), -np.sign(steps), 0) * period
    )
    if period == _DAY and clock.min() >= 3600 and clock.max() < 13 * 3600:  # a 12-hour clock
        turns += (
            np.where(abs(abs(steps) - _DAY / 2) < min(allowed, 3600), -np.sign(steps), 0) * 43200
        )
    return clock + np.concatenate([[0.0], np.cumsum(turns)])


def _with_dates(stamps: Stamps, clock: np.ndarray, refuse: Refuse) -> np.ndarray:
    """Of the orders of year, month and day that fit every row, the one with no gap of days."""
    readings, furthest = [], 0
    for order in _ORDERS:
        year, month, day = stamps.date[:, order].astype(np.int64).T
        months = (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1
        start, end = ((months + k).astype("M8[M]").astype("M8[D]").astype(np.int64) for k in (0, 1))
        valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
        valid &= (stamps.month < 0) | (stamps.month == order[1])
        if valid.all():
            readings.append((start + day - start[0] - day[0]) * _DAY + clock)
        else:
            furthest = max(furthest, int(valid.argmin()))
    if not readings:
        raise refuse(furthest, "is not a valid date, or not in the order of the rows above")
    best = min(readings, key=np.ptp)
    if all(np.array_equal(best, other) for other in readings):
        return best
    gaps = np.abs(np.diff(best))
    if np.diff(np.sort(best)).max() > _DAY:
        raise refuse(
            int(gaps.argmax()) + 1, "may be day/month or month/day; write it as 2025-03-14"
        )
    return best
