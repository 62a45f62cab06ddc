"""What every drawing format gives, and the limits that all of them keep."""

import math
from typing import NamedTuple

import numpy as np

# A section takes a few hundred kilobytes. These limits bound the reading to seconds, and each is
# checked before the work that it bounds.
FILE_BYTES = 20_000_000
PIECES = 50_000  # entities, vertices and control points, with every block or <use> written out
NESTING = 32  # levels of blocks, groups or <use>; CAD programs write a handful

_ARC_STEP = math.radians(1)  # a chord then misses its arc by 4e-5 of the radius
CURVE_POINTS = 48  # to a span of a spline: about as fine, for a span that turns by a right angle
MOST_POINTS = 2_000_000  # of all strokes together, which bounds the memory


class Sketch(NamedTuple):
    """A drawing's lines and curves, as polygons in its own coordinates.

    Attributes:
        strokes: each is (point, 3).
        unit: metres to a unit of those coordinates; None if the file states none.
        page: for a format whose y axis points down, x + iy of its page's lower left corner.
    """

    strokes: list[np.ndarray]
    unit: float | None
    page: complex | None = None


def arc_shares(sweep: float) -> np.ndarray:
    """Shares from 0 to 1 of an arc that turns by this angle, at which to sample it."""
    return np.linspace(0, 1, 2 + math.ceil(min(abs(sweep), 2 * math.pi) / _ARC_STEP))
