"""Channels that were read at their own times, laid out in common rows. No reading changes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.tables.header import Column

_SAME = 1e-6  # seconds: no logger's stamps are finer
# Rows for each reading of the busiest sensor, from which on the sensors are taken to be read in
# turn. Sensors that share their rows and miss some readings stay far below it.
_IN_TURN = 1.9


class Series(NamedTuple):
    """The readings of some fields that share their times, as they come and in the file's units.

    Attributes:
        time: (row,) seconds; NaN for a row that has none.
        values: (row, field).
        place: names a row.
    """

    time: np.ndarray
    values: np.ndarray
    fields: list[int]
    place: Callable[[int], str]


class Readings(NamedTuple):
    """All that a file holds. `columns` has each field's column with its unit, the time's first."""

    series: list[Series]
    stamped: bool
    columns: dict[int, Column]


def apart(series: list[Series], sensors: int) -> list[Series]:
    """A series for each field, if one table is so sparse that each sensor has rows of its own."""
    time, values, fields, place = series[0]
    if len(series) > 1 or not np.isnan(values[:, 0]).any():
        return series
    present = ~np.isnan(values)
    own = present[:, :sensors]
    if not own.any(axis=1).sum() >= _IN_TURN * own.sum(axis=0).max() > 0:
        return series

    def single(number: int, rows: np.ndarray) -> Series:
        return Series(
            time[rows], values[rows, number, None], [fields[number]], lambda i: place(rows[i])
        )

    return [single(number, np.flatnonzero(column)) for number, column in enumerate(present.T)]


def in_rows(
    series: list[Series], sensors: int, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """(row,) times, (row, field) readings, and the sensors' skew, from series in order of time."""
    if len(series) == 1:
        return series[0].time, series[0].values, None
    channels = {
        field: (own.time, column)
        for own in series
        for field, column in zip(own.fields, own.values.T, strict=True)
    }
    times, readings = zip(*(channels[field] for field in sorted(channels)), strict=True)
    if max(map(len, times[:sensors])) < 2:
        raise InputError("expected readings at two or more times")
    time, values, skew = aligned(times[:sensors], readings[:sensors])
    if skew is not None:
        notes.append(
            f"Each sensor is used at its own times, up to {np.abs(skew).max():.3g} s apart."
        )
    moments = np.broadcast_to(time[:, None] + (0 if skew is None else skew), values.shape).T
    fluxes = [
        np.interp(moment, own, flux) if len(own) else np.full(len(time), np.nan)
        for moment, own, flux in zip(moments, times[sensors:], readings[sensors:], strict=False)
    ]
    if not all(map(np.array_equal, times[sensors:], times)):
        notes.append("The flux was interpolated to the times of its sensor's temperature.")
    return time, np.column_stack([values, *fluxes]), skew


def aligned(
    times: Sequence[np.ndarray], values: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """(row,) times, (row, channel) readings, and each reading's delay after its row's time.

    The delays are (channel,) if they are steady, and None if there are none. A channel is NaN in
    the rows that it has no reading for.
    """
    rows = max(times, key=len)
    step = float(np.median(np.diff(rows))) if len(rows) > 1 else np.inf
    first, slots = rows, []
    for time in times:
        if len(time) == len(first) and (np.abs(time - first) <= step).all():
            slots.append(first)
            continue
        slots.append(_slots(rows, time, step) if len(time) else time)
        rows = np.union1d(rows, slots[-1])
        limits.check_shape(len(rows), len(times))
    table, skew = np.full((len(rows), len(times)), np.nan), np.zeros((len(rows), len(times)))
    for channel, (time, slot) in enumerate(zip(times, slots, strict=True)):
        if len(time):
            table[np.searchsorted(rows, slot), channel] = values[channel]
            skew[:, channel] = np.interp(rows, slot, time - slot)
    if np.abs(skew).max() <= _SAME:
        return rows, table, None
    steady = np.ptp(skew, axis=0).max() <= _SAME
    return rows, table, np.round(np.median(skew, axis=0), 9) if steady else skew


def _slots(rows: np.ndarray, time: np.ndarray, step: float) -> np.ndarray:
    """The time of each reading's row: the nearest, after the usual delay, or else a new one."""
    moved = time - np.sort(time - rows[_nearest(rows, time)])[len(time) // 2]
    nearest = _nearest(rows, moved)
    distance = np.abs(moved - rows[nearest])
    order = np.lexsort((distance, nearest))
    closest = np.zeros(len(time), bool)
    closest[order] = np.diff(nearest[order], prepend=-1) > 0
    return np.where(closest & (distance <= step / 2), rows[nearest], moved)


def _nearest(rows: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.searchsorted((rows[1:] + rows[:-1]) / 2, time)
