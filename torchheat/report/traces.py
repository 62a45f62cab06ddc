"""The picture's right panels: measured against fitted temperatures."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from torchheat.report.figures import INK, METAL, MUTED, SERIES, label
from torchheat.report.text import shortened

_MOST_DOTS = 80
_MOST_COLUMNS = 80


class Traces(NamedTuple):
    """Temperature rises (time, sensor) at the times (time,)."""

    time: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray


def telling_sensors(traces: Traces, used: np.ndarray) -> dict[int, str]:
    """A colour for each of a few sensors, spread from the least warmed to the most."""
    warmth = np.nan_to_num(traces.fitted).mean(axis=0)
    ranked = [int(index) for index in warmth.argsort() if used[index]]
    # Where all warm alike, rounding error would rank them; spread them along the surface.
    if np.ptp(warmth) <= 1e-3 * np.abs(warmth).max():
        ranked = sorted(ranked)[: max(1, len(ranked) * 3 // 4)]
    places = np.linspace(0, len(ranked) - 1, min(len(SERIES), len(ranked))).round().astype(int)
    return {ranked[place]: colour for place, colour in zip(places, SERIES, strict=False)}


def draw_curves(axes: Axes, traces: Traces, colours: Mapping[int, str]) -> None:
    """The chosen sensors' readings as dots, and the model as lines through them."""
    time, measured, fitted = traces
    dots = slice(None, None, max(1, len(time) // _MOST_DOTS))
    for index, colour in colours.items():
        axes.plot(time[dots], measured[dots, index], "o", color=colour, ms=3.5, mew=0, alpha=0.6)
        axes.plot(time, fitted[:, index], color=colour, linewidth=1.1)
    keys = [
        Line2D([], [], color=MUTED, marker="o", ms=3.5, linestyle="none", label="measured"),
        Line2D([], [], color=INK, linewidth=1.1, label="fitted"),
    ]
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    axes.set(title="Temperature rise (K)", xlim=(time[0], time[-1]))
    axes.locator_params(axis="y", nbins=5)
    axes.tick_params(labelbottom=False)


def draw_residuals(
    axes: Axes,
    scale: Axes,
    traces: Traces,
    names: Sequence[str],
    *,
    used: np.ndarray,
    noise: float | None,
) -> None:
    """Measured minus fitted for every sensor, averaged over short spans of time.

    The colours span at least twice the noise, so a good fit is pale and a poor one has a pattern.
    """
    time = traces.time
    edges = np.unique(np.linspace(0, len(time), _MOST_COLUMNS + 1).astype(int))
    residual = np.where(used, traces.measured - traces.fitted, np.nan)
    known = np.isfinite(residual)
    counts = np.add.reduceat(known, edges[:-1], dtype=int)
    sums = np.add.reduceat(np.where(known, residual, 0), edges[:-1])
    means = sums / counts.clip(1)
    limit = max(2 * (noise or 0), float(np.quantile(np.abs(means), 0.99))) or 1.0
    mesh = axes.pcolormesh(
        time[edges.clip(max=len(time) - 1)],
        np.arange(len(names) + 1) - 0.5,
        np.ma.masked_where(counts == 0, means).T,
        cmap=colormaps["RdBu_r"].resampled(15).with_extremes(bad=MUTED),
        vmin=-limit,
        vmax=limit,
    )
    rows = np.unique(np.linspace(0, len(names) - 1, 4).round().astype(int))
    axes.set_yticks(rows, [shortened(label(names[row]), 9) for row in rows])
    axes.set(title="Measured minus fitted, every sensor (K)", xlabel="time (s)", facecolor=METAL)
    axes.figure.colorbar(mesh, cax=scale, ticks=[-limit, 0, limit], format="%.2g")
