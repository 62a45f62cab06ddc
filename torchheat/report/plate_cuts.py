"""Upright sections through a plate's defects, with the band in which each wall lies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from torchheat.io.mesh_file import Wall
from torchheat.report.figures import INK, METAL, MUTED, SURE, UNSURE, WHITE
from torchheat.report.section import normals
from torchheat.report.units import Z95

_BAND, _UNSEEN_BAND = "#b4cfee", "#d3d3dc"
# A wall within this share of the thickness from the back face is a pit's open side.
_AT_BACK = 1e-4
# The panel is this much wider and deeper than the defect, which leaves room for its band. A share
# of its height lies outside each face, so that the faces show.
_BESIDE, _BELOW, _AIR = 1.25, 1.35, 0.03


def cut_through(wall: Wall, along: int, at: float) -> Iterator[np.ndarray]:
    """The closed curves in which a plane along x (0) or y (1) meets a wall.

    Each is (point, 4): the position along the plane, the depth, sigma, and 1 where it is seen.
    """
    side = wall.vertices[:, 1 - along] - at
    values = np.column_stack([wall.vertices[:, [along, 2]], wall.sigma, wall.seen])
    edges = np.sort(np.stack([wall.faces, np.roll(wall.faces, 1, axis=1)], axis=-1))
    crossed = (side[edges[..., 0]] > 0) != (side[edges[..., 1]] > 0)
    # Each face that the plane meets joins the points on two of its edges.
    neighbours = defaultdict(list)
    for first, second in edges[crossed].reshape(-1, 2, 2).tolist():
        neighbours[tuple(first)].append(tuple(second))
        neighbours[tuple(second)].append(tuple(first))
    while neighbours:
        loop = [next(iter(neighbours))]
        while ahead := [edge for edge in neighbours.pop(loop[-1]) if edge in neighbours]:
            loop.append(ahead[0])
        start, end = np.array(loop).T
        share = (side[start] / (side[start] - side[end]))[:, None]
        yield (1 - share) * values[start] + share * values[end]


def draw_plate(axes: Axes, wall: Wall, along: int, thickness: float) -> None:
    """The plate around a defect, to scale, as deep as the panel has room for."""
    low, high = wall.vertices[:, along].min(), wall.vertices[:, along].max()
    bottom = min(thickness, _BELOW * wall.vertices[:, 2].max())
    width, height = axes.bbox.size
    scale = max(_BESIDE * (high - low) / width, (1 + 2 * _AIR) * bottom / height)
    left, top = (low + high - scale * width) / 2, -_AIR * scale * height
    axes.set(xlim=(left, left + scale * width), ylim=(top + scale * height, top))
    axes.axhspan(0, thickness, facecolor=METAL, edgecolor=MUTED, linewidth=1, zorder=0)
    axes.locator_params(nbins=4)


def draw_walls(
    axes: Axes, curves: Sequence[np.ndarray], thickness: float, *, sure: bool
) -> list[Artist]:
    """Sure walls have their 95 % band, which is grey where the film does not see them."""
    keys: list[Artist] = []
    for curve in curves:
        axes.fill(*curve[:, :2].T, facecolor=WHITE, linewidth=0, zorder=1)
        closed = np.vstack([curve, curve[:1]])
        inside = closed[:, 1] < thickness * (1 - _AT_BACK)
        drawn, seen = inside[1:] | inside[:-1], closed[1:, 3] + closed[:-1, 3] >= 1
        if not sure:
            keys += _line(axes, closed, drawn, color=UNSURE, ls="--", label="unsure shape")
            continue
        reach = Z95 * np.nan_to_num(curve[:, 2:3], posinf=0) * normals(curve[:, :2])
        outer, inner = (np.vstack([side, side[:1]]) for side in curve[:, :2] + [reach, -reach])
        strips = np.stack([outer[:-1], outer[1:], inner[1:], inner[:-1]], axis=1)
        strips[..., 1] = strips[..., 1].clip(0, thickness)
        for chosen, colour in ((drawn & ~seen, _UNSEEN_BAND), (drawn & seen, _BAND)):
            band = PolyCollection(strips[chosen], color=colour, linewidth=0.4, zorder=1.5)
            axes.add_collection(band, autolim=False)
        keys += _line(axes, closed, drawn & seen, color=SURE, label="wall")
        keys.append(Patch(color=_BAND, label="95 % band"))
        keys += _line(axes, closed, drawn & ~seen, color=MUTED, ls=":", label="unseen: a guess")
        _mark_unseen(axes, closed[1:][drawn & ~seen], curve)
    return keys


def draw_truth(axes: Axes, curves: Sequence[np.ndarray]) -> list[Artist]:
    """The true walls of a simulated film."""
    style = {"color": INK, "lw": 0.9, "dashes": (3, 3), "label": "truth"}
    closed = [np.vstack([curve, curve[:1]]) for curve in curves]
    return [
        key for each in closed for key in _line(axes, each, np.ones(len(each) - 1, bool), **style)
    ]


def _line(axes: Axes, closed: np.ndarray, chosen: np.ndarray, **style: object) -> list[Artist]:
    """The chosen segments of a curve."""
    if not chosen.any():
        return []
    ends = np.append(chosen, False) | np.insert(chosen, 0, False)
    points = np.where(ends[:, None], closed[:, :2], np.nan)
    gaps = np.flatnonzero(~chosen) + 1
    x, depth = np.insert(points, gaps, np.nan, axis=0).T
    return [*axes.plot(x, depth, **{"lw": 1.4, **style})]  # type: ignore[arg-type]


def _mark_unseen(axes: Axes, unseen: np.ndarray, curve: np.ndarray) -> None:
    """Write the word on an underside, which is unseen across the middle of its defect."""
    middle, half = (curve[:, 0].max() + curve[:, 0].min()) / 2, np.ptp(curve[:, 0]) / 2
    below = unseen[abs(unseen[:, 0] - middle) < half / 3]
    if len(below):
        axes.annotate(
            "unseen",
            (middle, below[:, 1].max()),
            xytext=(0, -3),
            textcoords="offset points",
            ha="center",
            va="top",
            color=MUTED,
            fontsize=8.5,
            style="italic",
        )
