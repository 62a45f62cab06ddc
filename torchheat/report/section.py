"""The picture's left panel: the part, its sensors and its cavities."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from torchheat.report.figures import INK, METAL, MUTED, SURE, UNSURE, label
from torchheat.report.text import shortened
from torchheat.report.wording import Z95

_MOST_NAMED = 8


def draw_part(axes: Axes, outline: np.ndarray) -> None:
    """The section, to scale, with room around it for sensors' names."""
    axes.fill(*outline.T, facecolor=METAL, edgecolor=MUTED, linewidth=1.2)
    low, high = outline.min(axis=0), outline.max(axis=0)
    box = np.array(axes.bbox.size)
    reach = 0.58 * box * ((high - low) / box).max()
    (left, bottom), (right, top) = (low + high) / 2 - reach, (low + high) / 2 + reach
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x", ylabel="y")
    axes.locator_params(nbins=6)


def draw_sensors(
    axes: Axes,
    sensors: np.ndarray,
    names: Sequence[str],
    *,
    outline: np.ndarray,
    used: np.ndarray,
    colours: Mapping[int, str],
) -> list[Artist]:
    """Every sensor; those whose curves are shown, and those left out, with their names."""
    size = 4.5 if len(sensors) <= 100 else 2
    keys: list[Artist] = [*axes.plot(*sensors[used].T, "o", color=MUTED, ms=size, label="sensor")]
    if not used.all():
        keys += axes.plot(*sensors[~used].T, "x", color=UNSURE, ms=8, mew=2, label="left out")
    for index, colour in colours.items():
        axes.plot(*sensors[index], "o", color=colour, ms=8, markeredgecolor="white")
    left_out = dict.fromkeys(np.flatnonzero(~used)[:_MOST_NAMED].tolist(), UNSURE)
    outward = _normals(outline)
    for index, colour in {**colours, **left_out}.items():
        across, up = outward[np.linalg.norm(outline - sensors[index], axis=1).argmin()]
        name = shortened(label(names[index]), 13)
        # Beside the part there is room for a few letters only.
        upright = len(name) > 4 and abs(across) > abs(up)
        axes.annotate(
            name,
            tuple(sensors[index]),
            xytext=(6 * across, 6 * up),
            textcoords="offset points",
            ha="left" if across > 0.4 else "right" if across < -0.4 else "center",
            va="bottom" if up > 0.4 else "top" if up < -0.4 else "center",
            rotation=90 if upright else 0,
            color=colour,
            fontsize=8.5,
            fontweight="bold",
        )
    return keys


def draw_cavities(
    axes: Axes, boundary: np.ndarray, sigma: np.ndarray, *, sure: bool
) -> list[Artist]:
    """Sure cavities are holes with a 95 % band; unsure ones are hatched, and have no band."""
    keys: list[Artist] = []
    for number, (curve, sd) in enumerate(zip(boundary, sigma, strict=True), 1):
        if sure:
            axes.fill(*curve.T, facecolor="white", linewidth=0)
            reach = Z95 * np.nan_to_num(sd, posinf=0)[:, None] * _normals(curve)
            ring = np.vstack([_closed(curve + reach), _closed(curve - reach)[::-1]])
            band = axes.fill(*ring.T, color=to_rgba(SURE, 0.3), linewidth=0, label="95 % band")
            keys = [*axes.plot(*_closed(curve).T, color=SURE, lw=1.3, label="cavity"), *band]
        else:
            (shape,) = axes.fill(*curve.T, fc="none", ec=UNSURE, ls="--", lw=1.5, hatch="//")
            shape.set_label("unsure shape")
            keys = [shape]
        mark = f"{number if len(boundary) > 1 else ''}{'' if sure else '?'}"
        if mark:
            axes.annotate(
                mark,
                tuple(curve.mean(axis=0)),
                ha="center",
                va="center",
                color=SURE if sure else UNSURE,
                fontsize=13,
                fontweight="bold",
                bbox=None if sure else {"boxstyle": "circle,pad=0.1", "color": METAL},
            )
    return keys


def draw_truth(axes: Axes, truth: np.ndarray) -> list[Artist]:
    """The true cavities of a simulated record."""
    lines = [
        axes.plot(*_closed(curve).T, color=INK, lw=1, dashes=(3, 3), label="truth")[0]
        for curve in truth
    ]
    return [*lines[:1]]


def _closed(curve: np.ndarray) -> np.ndarray:
    return np.vstack([curve, curve[:1]])


def _normals(curve: np.ndarray) -> np.ndarray:
    """Outward unit normals of a closed curve, whichever way it runs."""
    along = np.roll(curve, -1, axis=0) - np.roll(curve, 1, axis=0)
    normals = along[:, ::-1] * [1, -1]
    normals *= np.sign((normals * (curve - curve.mean(axis=0))).sum())
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)
