"""The picture's right panels: measured against fitted temperatures."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba, to_rgba_array

from torchheat.api.replay import replay_all
from torchheat.api.result import Result
from torchheat.records.record import Records
from torchheat.report.figures import INK, MUTED, SERIES, label
from torchheat.report.legend import Key, draw_legend
from torchheat.report.sheet.base import TICKS, Axis, Box, Sheet, Stroke
from torchheat.report.sheet.palette import DIVERGING
from torchheat.report.text import shortened
from torchheat.setups.setup import Setup

# More dots would hide the line under them, and narrower cells would show only noise.
_MOST_DOTS = _MOST_COLUMNS = 80
_ALIKE = 1e-3  # sensors whose warmth differs by less than this share are ranked by rounding error
_PADDING = 0.05  # of the temperatures' range, above and below them
_OUTLIERS = 0.01  # the share of cells that may lie beyond the scale, so that a spike cannot set it
_NAMED_ROWS, _LONGEST_NAME = 4, 9  # what fits left of the residuals
_SCALE_GAP, _SCALE_WIDTH = 10, 10  # pixels
_MISSING = (255 * to_rgba_array(MUTED)[0]).round().astype(np.uint8)


class Traces(NamedTuple):
    """Temperature rises (time, sensor) at the times (time,)."""

    time: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray


def replayed(setup: Setup, records: Sequence[Records], result: Result) -> list[Traces]:
    """The traces of one setup's records, from their rows of a result."""
    return [Traces(*each) for each in replay_all(setup, records, result)] if records else []


def telling_sensors(traces: Traces, used: np.ndarray) -> dict[int, str]:
    """A colour for each of a few sensors, spread from the least warmed to the most."""
    warmth = np.nan_to_num(traces.fitted.mean(axis=0))
    ranked = [int(index) for index in warmth.argsort() if used[index]]
    # Where all warm alike, spread them along the surface; its last sensor lies beside its first.
    if np.ptp(warmth) <= _ALIKE * np.abs(warmth).max():
        ranked = sorted(ranked)[: max(1, len(ranked) * (len(SERIES) - 1) // len(SERIES))]
    places = np.linspace(0, len(ranked) - 1, min(len(SERIES), len(ranked))).round().astype(int)
    return {ranked[place]: colour for place, colour in zip(places, SERIES, strict=False)}


def draw_curves(page: Sheet, box: Box, traces: Traces, colours: Mapping[int, str]) -> None:
    """The chosen sensors' readings as dots, and the model as lines through them."""
    time, measured, fitted = traces
    dots, chosen = slice(None, None, max(1, len(time) // _MOST_DOTS)), list(colours)
    values = np.concatenate([measured[dots, chosen], fitted[:, chosen]])
    known = values[np.isfinite(values)]
    low, high = float(known.min(initial=0)), float(known.max(initial=0))
    padding = _PADDING * (high - low) or 1.0
    y = Axis(low - padding, high + padding, steps=5)
    panel = page.panel(box, _time_axis(time, labelled=False), y, "Temperature rise (K)")
    for index, colour in colours.items():
        panel.dots(np.column_stack([time[dots], measured[dots, index]]), to_rgba(colour, 0.6), 3.5)
        panel.lines(np.column_stack([time, fitted[:, index]]), Stroke(colour, 1.1))
    keys = [Key("measured", Stroke(MUTED, 4), marker="o"), Key("fitted", Stroke(INK, 1.1))]
    draw_legend(page, (box.left + box.width, box.top - 12), keys, anchor=1)


def draw_residuals(
    page: Sheet,
    box: Box,
    traces: Traces,
    names: Sequence[str],
    *,
    used: np.ndarray,
    noise: float | None,
    drifts: bool,
) -> None:
    """Measured minus fitted for every sensor, averaged over short spans of time.

    The colours span at least twice the noise, so a good fit is pale and a poor one has a pattern.
    A fit that allows for `drifts` explains whatever all sensors share, so that is taken out.
    """
    time = traces.time
    edges = np.unique(np.linspace(0, len(time), _MOST_COLUMNS + 1).astype(int))
    residual = traces.measured - traces.fitted
    known = np.isfinite(residual) & used
    counts = np.add.reduceat(known, edges[:-1], dtype=int)
    means = np.add.reduceat(np.where(known, residual, 0), edges[:-1]) / counts.clip(1)
    title = "Measured minus fitted, every sensor (K)"
    if drifts:
        means -= means.sum(axis=1, keepdims=True) / (counts > 0).sum(axis=1, keepdims=True).clip(1)
        means[counts == 0] = 0
        title = "Measured minus fitted, less the drift common to all sensors (K)"
    limit = max(2 * (noise or 0), float(np.quantile(np.abs(means), 1 - _OUTLIERS))) or 1.0
    shades = ((means / limit + 1) / 2 * len(DIVERGING)).clip(0, len(DIVERGING) - 1).astype(int)
    colours = np.where(counts.T[..., None] > 0, DIVERGING[shades.T], _MISSING)

    rows = np.linspace(0, len(names) - 1, _NAMED_ROWS).round().astype(int).tolist()
    named = {float(row): shortened(label(names[row]), _LONGEST_NAME) for row in rows}
    y = Axis(-0.5, len(names) - 0.5, names=named)
    panel = page.panel(box, _time_axis(time), y, title)
    panel.cells(time[edges.clip(max=len(time) - 1)], np.arange(len(names) + 1) - 0.5, colours)
    _draw_scale(page, box, limit)


def _time_axis(time: np.ndarray, *, labelled: bool = True) -> Axis:
    return Axis(float(time[0]), float(time[-1]), "time (s)" * labelled, 8, labelled=labelled)


def _draw_scale(page: Sheet, box: Box, limit: float) -> None:
    left, shades = box.left + box.width + _SCALE_GAP, len(DIVERGING)
    bar = Box(left, box.top, _SCALE_WIDTH, box.height)
    panel = page.panel(bar, Axis(0, 1, names={}), Axis(0, shades, names={}))
    panel.cells(np.arange(2), np.arange(shades + 1), DIVERGING[:, None])
    for share, text in ((0, f"{limit:.2g}"), (0.5, "0"), (1, f"−{limit:.2g}")):
        page.text((left + _SCALE_WIDTH + _SCALE_GAP / 2, box.top + share * box.height), text, TICKS)
