"""Panels that show the plate's face as the camera does: x to the right, y down."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from torchheat.io.mesh_file import Wall
from torchheat.report.figures import BAD, DPI, METAL, axes_at
from torchheat.report.units import Unit

Box = tuple[float, float, float, float]  # left, top, width and height in pixels
_SCALE_GAP, _SCALE_WIDTH = 8, 9
# Colours span the values between these percentiles, so that a stray pixel does not set them.
_ENDS = (0.2, 99.8)
# The misfit's colours reach at least this far, so that noise alone looks pale.
_LEAST_MISFIT = 4


def face_axes(figure: Figure, box: Box, corners: np.ndarray, title: str) -> Axes:
    """Axes to scale that fill `box` one way, from the (2, 2) low corner to the high one."""
    left, top, width, height = box
    across, down = corners[1] - corners[0]
    scale = min(width / across, height / down)
    axes = axes_at(figure, left, top, across * scale, down * scale, facecolor=METAL)
    axes.set(xlim=corners[:, 0], ylim=corners[::-1, 1], title=title)
    axes.locator_params(axis="x", nbins=max(2, int(across * scale / 50)))
    axes.locator_params(axis="y", nbins=max(2, int(down * scale / 40)))
    return axes


def draw_image(
    figure: Figure, box: Box, values: np.ndarray, cell: float, title: str, **colours: Any
) -> Axes:
    """An image of the face with its scale of colours. `cell` is in the unit of the axes."""
    height, width = cell * np.array(values.shape)
    axes = face_axes(figure, box, np.array([[0, 0], [width, height]]), title)
    colours = dict(zip(("vmin", "vmax"), ends_of(values), strict=True)) | colours
    _scale(
        figure, axes, axes.imshow(values, extent=(0, width, height, 0), aspect="auto", **colours)
    )
    return axes


def ends_of(values: np.ndarray) -> np.ndarray:
    """The range that an image's colours should span."""
    known = values[np.isfinite(values)]
    return np.percentile(known, _ENDS) if len(known) else np.array([0.0, 1.0])


def draw_misfit(
    figure: Figure, box: Box, misfit: np.ndarray, unexplained: np.ndarray, cell: float
) -> Axes:
    """The local misfit, with a line round what the model does not explain."""
    title = "Not explained: inside the line" if unexplained.any() else "Misfit (noise gives 1)"
    most = max(_LEAST_MISFIT, ends_of(misfit)[1])
    axes = draw_image(figure, box, misfit, cell, title, cmap="Oranges", vmin=0, vmax=most)
    if unexplained.any():
        # A rim of explained cells closes the line where a patch meets the edge.
        y, x = ((np.arange(cells + 2) - 0.5) * cell for cells in unexplained.shape)
        axes.contour(x, y, np.pad(unexplained, 1).astype(float), [0.5], colors=BAD, linewidths=1.4)
        axes.set_title(title, color=BAD, fontweight="bold")
    return axes


def draw_depths(figure: Figure, box: Box, walls: Sequence[Wall], unit: Unit) -> Axes:
    """The depth of the defects' upper sides. The walls are in `unit`."""
    points = np.concatenate([wall.vertices for wall in walls])
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    shape = np.array(box[2:])
    reach = 0.55 * shape * ((high - low) / shape).max()
    corners = (low + high) / 2 + np.outer([-1, 1], reach)
    axes = face_axes(figure, box, corners, unit.titled("Depth of the upper side"))
    starts = np.cumsum([0, *(len(wall.vertices) for wall in walls[:-1])])
    faces = np.concatenate([wall.faces + start for wall, start in zip(walls, starts, strict=True)])
    sides = points[faces[:, 1:]] - points[faces[:, :1]]
    upper = faces[np.cross(sides[:, 0], sides[:, 1])[:, 2] < 0]
    upper = upper[np.argsort(-points[upper, 2].mean(axis=1))]  # the shallowest are drawn last
    depths = points[upper, 2]
    roof = axes.tripcolor(
        *points.T, triangles=upper, shading="gouraud", cmap="viridis_r", clim=ends_of(depths)
    )
    _scale(figure, axes, roof).invert_yaxis()
    return axes


def _scale(figure: Figure, axes: Axes, colours: ScalarMappable) -> Axes:
    box, page = axes.bbox, figure.get_figheight() * DPI
    scale = axes_at(figure, box.x1 + _SCALE_GAP, page - box.y1, _SCALE_WIDTH, box.height)
    bar = figure.colorbar(colours, cax=scale)
    bar.outline.set_visible(False)
    scale.locator_params(nbins=max(3, int(box.height / 45)))
    return scale
