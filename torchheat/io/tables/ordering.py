"""Rows in strictly increasing time: sorted, repeats merged, coarse stamps spread out."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torchheat.errors import InputError
from torchheat.io.wording import counted

_RUN = 3  # rows on each side of a backward step that make it a restart and not a slip
_FEW_COPIES = 0.03  # of the rows: so few repeats are a logger's slips, not chance
_ON_THE_LINE = 0.75  # of a step: coarse stamps that keep this near a line are of an even clock


class Ordered(NamedTuple):
    """(row,) times and (row, column) values. `spread` times are known to one tick only."""

    time: np.ndarray
    values: np.ndarray
    spread: bool = False


def in_order(
    time: np.ndarray, values: np.ndarray, place: Callable[[int], str], notes: list[str]
) -> Ordered:
    """Order the rows; `place(row)` names a row in a refusal."""
    steps = time[1:] - time[:-1]
    if (steps > 0).all():
        return Ordered(time, values)
    rows = np.arange(len(time))
    if (steps < 0).sum() > (steps > 0).sum():  # newest first
        rows = rows[::-1]
    if (np.diff(time[rows]) < 0).any():
        rows = _sorted(time, values, rows, place)
        notes.append("Rows that were out of order were sorted by time.")
    given = len(time)
    time, values = time[rows], values[rows]
    tied = time[1:] == time[:-1]
    copies = tied & _same(values[1:], values[:-1])
    ticks = len(time) - tied.sum()
    if ticks == 1:
        raise InputError("every row has the same time; save the time with more digits")
    coarse = (tied & ~copies).sum() >= max(3, ticks / 10)
    # A logger with coarse readings repeats them by chance; then a copy is a sample like any other.
    if not coarse or copies.mean() < _FEW_COPIES:
        keep = np.concatenate([[True], ~copies])
        time, values = time[keep], values[keep]
    if given > len(time):
        notes.append(f"{counted(given - len(time), 'repeated row')} left out.")
    if coarse:
        notes.append("The time is coarser than the sampling, so rows were spread evenly over it.")
        return Ordered(_spread(time), values, spread=True)
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf))
    if len(starts) < len(time):
        notes.append(f"{counted(len(time) - len(starts), 'row')} with a repeated time averaged in.")
        with np.errstate(invalid="ignore"):
            present = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
            time, values = time[starts], np.add.reduceat(np.nan_to_num(values), starts) / present
    return Ordered(time, values)


def _same(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return ((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=1)


def _sorted(
    time: np.ndarray, values: np.ndarray, rows: np.ndarray, place: Callable[[int], str]
) -> np.ndarray:
    """`rows` by time, without copies of earlier rows. Two runs of the clock are refused."""
    whole = np.column_stack([time, values])[rows]
    rows = rows[np.sort(np.unique(whole.view(f"V{whole[0].nbytes}"), return_index=True)[1])]
    times = time[rows]
    back = np.flatnonzero(np.diff(times) < 0)
    order = np.argsort(times, kind="stable")
    inner = back[(back >= _RUN - 1) & (back + _RUN < len(rows))]
    restarts = inner[times[inner + _RUN] < times[inner - _RUN + 1]]
    if len(back) > max(1, len(rows) / 10):  # shuffled rows step back all over
        restarts = restarts[:0]
    if len(back) and not len(restarts):
        clash = (np.diff(times[order]) == 0) & (np.diff(order) > _RUN)
        if clash.any():
            restarts = back[back < order[1:][clash].min()][-1:]
    if len(restarts):
        step = int(restarts[0])
        raise InputError(
            f"{place(int(rows[step + 1]))}: the time goes back by "
            f"{times[step] - times[step + 1]:g} s, as if the clock restarted; keep one run a file"
        )
    return rows[order]


def _spread(time: np.ndarray) -> np.ndarray:
    """Sampling times for stamps that were cut to whole ticks, such as seconds at 2 Hz."""
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf))
    ticks = np.diff(time[starts])
    tick = float(np.median(ticks))
    step = tick / float(np.median(np.diff(starts)))
    spread = np.empty_like(time)
    gaps = (np.flatnonzero(ticks > 1.5 * tick) + 1).tolist()
    for begin, end in pairwise([0, *gaps, len(starts)]):
        first, stop = starts[begin], starts[end] if end < len(starts) else len(time)
        # Rows where the stamp changes are on the tick. A run's first row may be anywhere in one.
        anchors, rows = starts[begin + 1 : end], np.arange(first, stop)
        if len(anchors) >= 2:
            line = np.polynomial.Polynomial.fit(anchors, time[anchors], 1)(rows)
            if np.abs(line[anchors - first] - time[anchors]).max() < _ON_THE_LINE * (
                line[1] - line[0]
            ):
                spread[rows] = line
                continue
        edges = np.append(starts[begin:end], stop)
        counts = np.diff(edges)
        within = rows - np.repeat(edges[:-1], counts)
        steps = tick / counts
        steps[[0, -1]] = np.minimum(steps[[0, -1]], step)
        spread[rows] = time[rows] + within * np.repeat(steps, counts)
        if len(counts) > 1:
            spread[first : edges[1]] += tick - counts[0] * steps[0]
    if (np.diff(spread := np.round(spread, 9)) <= 0).any():
        raise InputError("many rows share their times, unevenly; save the time with more digits")
    return spread
