"""Stamps and epoch numbers as seconds: the order of day and month, midnight, and the zero."""

import re
from collections.abc import Callable

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.stamps import Stamps
from torchheat.io.tables.units import unit_of
from torchheat.io.wording import Ambiguous

Refuse = Callable[[int, str], InputError]

_DAY = 86400.0
# The places of the year, the month and the day in a date.
_ORDERS = {"ymd": (0, 1, 2), "dmy": (2, 1, 0), "mdy": (2, 0, 1)}
# Counts from 1970 or, in LabVIEW, from 1904 lie in this range of seconds.
_EPOCH = (5e8, 5e9)
# Days as these programs count them, from about 1982 to 2119.
_SERIAL_DAYS = {"Excel": (30_000, 80_000), "MATLAB": (724_000, 774_000)}
_SERIAL_SPAN = 2  # days: no record is as long, nor as short if these were seconds
_LONGEST = 1e20  # in any unit; an overflow mark such as 9.9e37 is past it
_BRISK = 600  # seconds between rows, below which a jump of one hour stands out
_LONGEST_GAP = 1 / 48  # of a clock's period: across midnight, half an hour


def from_numbers(
    values: np.ndarray, unit: str, label: str, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Seconds, and whether they count from an arbitrary moment."""
    unit, since, _ = unit.partition(" since ")  # as netCDF writes it
    scale = 1.0 if unit.casefold() in ("utc", "unix") else unit_of(unit, "time", column=label).scale
    low, high = float(values.min()), float(values.max())
    if max(-low, high) > _LONGEST:
        raise InputError(f"a time of {max(low, high, key=abs):g} is not plausible")
    if since:
        return np.round((values - low) * scale, 6), True
    for program, (first, last) in _SERIAL_DAYS.items():
        if not unit and low > first and high < last and 0 < high - low < _SERIAL_SPAN:
            notes.append(f"The time was read as {program}'s serial dates, in days.")
            return np.round((values - low) * _DAY, 3), True
    for guess in (scale,) if unit else (1.0, 1e-3, 1e-6, 1e-9):
        if _EPOCH[0] < low * guess and high * guess < _EPOCH[1]:
            return np.round((values - low) * guess, 6), True
    # Dividing by 1000 gives the float nearest to the decimal; multiplying by 0.001 may not.
    return values / round(1 / scale) if scale < 1 else values * scale, False


def from_stamps(
    stamps: Stamps, unit: str, order: str | None, refuse: Refuse, notes: list[str]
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
        seconds = _with_dates(stamps, np.nan_to_num(clock), order, refuse)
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
    if (
        len(steps)
        and (usual := np.median(steps)) < _BRISK
        and (abs(steps - usual - 3600) <= 1).any()
    ):
        notes.append("The time jumps by one hour; if summer time began there, correct the stamps.")
    return np.round(seconds - seconds.min(), 9), True


def _minutes_first(unit: str, refuse: Refuse) -> bool:
    """Whether 12:30 is minutes and seconds rather than hours and minutes."""
    if re.match(r"m(m|in)?[: ]", unit.casefold() + " "):
        return True
    if unit.casefold().startswith("h"):
        return False
    refusal = refuse(0, "may be hh:mm or mm:ss; say which in the header, as in 'Time [mm:ss]'")
    raise Ambiguous(str(refusal), "or as `time_unit` in [record]")


def _unwrapped(clock: np.ndarray, period: float) -> np.ndarray:
    """Carry a clock over midnight. A jump that would leave a long gap is a restart, and stays."""
    steps = np.diff(clock)
    if not len(steps):
        return clock
    allowed = max(period * _LONGEST_GAP, 10 * float(np.median(np.abs(steps))))
    turns = (
        np.where(abs(abs(steps) - period) < min(allowed, period / 2), -np.sign(steps), 0) * period
    )
    if period == _DAY and clock.min() >= 3600 and clock.max() < 13 * 3600:  # a 12-hour clock
        turns += (
            np.where(abs(abs(steps) - _DAY / 2) < min(allowed, 3600), -np.sign(steps), 0) * 43200
        )
    return clock + np.concatenate([[0.0], np.cumsum(turns)])


def _with_dates(stamps: Stamps, clock: np.ndarray, given: str | None, refuse: Refuse) -> np.ndarray:
    """Of the orders of year, month and day that fit every row, the one with no gap of days."""
    readings, furthest = [], 0
    # A year of four digits at the start leaves no doubt, whatever the setup says of other files.
    for order in [_ORDERS[given]] if given and stamps.date[0, 0] < 100 else _ORDERS.values():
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
        problem = "may be day/month or month/day; write it as 2025-03-14"
        refusal = refuse(int(gaps.argmax()) + 1, problem)
        raise Ambiguous(str(refusal), "or set `date_order` in [record]")
    return best
