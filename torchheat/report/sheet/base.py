"""What can be drawn on a sheet."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np
from matplotlib.path import Path

from torchheat.report.figures import DPI, INK, MUTED

PIXELS_PER_POINT = DPI / 72
Point = tuple[float, float]
Colour = str | tuple[float, float, float, float]


class Box(NamedTuple):
    """A place on the page, in pixels from its top left corner."""

    left: int
    top: int
    width: int
    height: int


class Stroke(NamedTuple):
    """How a line looks. Its width and dashes are in points."""

    colour: Colour
    width: float = 1.0
    dashes: tuple[float, ...] | None = None


class Font(NamedTuple):
    """How text looks. Its size is in points."""

    size: float = 9.5
    colour: str = INK
    bold: bool = False


class Axis(NamedTuple):
    """A panel's range along one direction.

    Attributes:
        steps: the ticks divide the range into at most so many round steps,
        names: or else stand at these values, with these labels.
        labelled: false for ticks that share the labels of the panel below.
    """

    low: float
    high: float
    title: str = ""
    steps: int = 6
    names: Mapping[float, str] | None = None
    labelled: bool = True


TICKS, TITLE = Font(colour=MUTED), Font(10)
ROUND_STEPS = (1, 2, 2.5, 5, 10)


class Sheet(Protocol):
    """The page, in pixels from its top left corner; or a panel, in the units of its axes."""

    def panel(self, box: Box, x: Axis, y: Axis, title: str = "") -> "Sheet":
        """New axes on the page."""

    def lines(self, curves: np.ndarray, stroke: Stroke) -> None:
        """Open curves (..., point, 2), with gaps at NaN."""

    def shapes(
        self,
        curves: np.ndarray,
        fill: Colour | None = None,
        edge: Stroke | None = None,
        *,
        hatched: bool = False,
    ) -> None:
        """Closed curves (..., point, 2). One that runs against the one around it is a hole."""

    def dots(
        self, points: np.ndarray, colour: Colour, size: float, marker: Literal["o", "x"] = "o"
    ) -> None:
        """Markers of `size` points at (point, 2)."""

    def cells(self, x_edges: np.ndarray, y_edges: np.ndarray, colours: np.ndarray) -> None:
        """A grid of (y, x, 4) bytes of RGBA, between rising edges."""

    def text(
        self,
        at: Point,
        text: str,
        font: Font,
        *,
        anchor: Point = (0, 0.5),
        offset: Point = (0, 0),
        upright: bool = False,
    ) -> None:
        """One line, which has passed `figures.label` if it is a user's.

        Args:
            anchor: the place in the text's box that is put at `at`: 0, 0.5 or 1 from its left and
                from its bottom.
            offset: pixels to the right and up.
            upright: turned to read upwards.
        """


def path_of(curves: np.ndarray, *, closed: bool) -> Path:
    """Curves (..., point, 2) as one path."""
    curves = curves.reshape(-1, *curves.shape[-2:])
    if closed:
        curves = np.concatenate([curves, curves[:, :1]], axis=1)
    codes = np.full(curves.shape[:2], Path.LINETO)
    codes[:, 0] = Path.MOVETO
    if closed:
        codes[:, -1] = Path.CLOSEPOLY
    return Path(curves.reshape(-1, 2), codes.ravel())


def rectangles(left: np.ndarray | float, bottom: np.ndarray | float, *size: float) -> np.ndarray:
    """The corners (..., 4, 2) of rectangles of one width and height."""
    corner = np.stack(np.broadcast_arrays(left, bottom), axis=-1)
    return corner[..., None, :] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size
