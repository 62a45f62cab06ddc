"""Each kind of DXF curve as (point, 3) world coordinates along it."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from torchheat.io.drawings import sketch
from torchheat.io.limits import check_size

_SPLINE_FRAME = 16  # the flag of a polyline's vertex that steers a spline and is not on it
_STRAIGHT = 1e-9  # a bulge below this is rounding
# A spline gets about this many points, but from 2 to 128 a span: a circle is only three or four.
_SPLINE_POINTS, _SPAN_POINTS = 4096, (2, 128)


def pieces_of(entity: Any) -> int:
    """What an entity counts for against the limit."""
    if entity.dxftype() == "SPLINE":
        return 1 + entity.control_point_count() + entity.fit_point_count()
    return 1 + len(entity) if "POLYLINE" in entity.dxftype() else 1


def _line(line: Any) -> np.ndarray:
    return np.array([line.dxf.start.xyz, line.dxf.end.xyz])


def _arc(arc: Any) -> np.ndarray:
    start, sweep = 0.0, 2 * math.pi
    if arc.dxftype() == "ARC":
        start = math.radians(arc.dxf.start_angle)
        sweep = math.radians((arc.dxf.end_angle - arc.dxf.start_angle) % 360 or 360)
    x, y, z = arc.dxf.center.xyz
    turns = np.exp(1j * (start + sweep * sketch.arc_shares(sweep)))
    return _in_world(arc, complex(x, y) + abs(arc.dxf.radius) * turns, z)


def _ellipse(entity: Any) -> np.ndarray:
    ellipse = entity.construction_tool()
    sweep = ellipse.param_span or 2 * math.pi
    parameters = ellipse.start_param + sweep * sketch.arc_shares(sweep)
    return np.array([point.xyz for point in ellipse.vertices(parameters)])


def _spline(entity: Any) -> np.ndarray:
    if entity.closed and not entity.control_point_count():
        fit = [tuple(point) for point in entity.fit_points]
        if fit[0] != fit[-1]:
            entity.fit_points = [*fit, fit[0]]
    spline = entity.construction_tool()
    knots = np.unique(spline.knots()[spline.degree : spline.count + 1])
    each = int(np.clip(_SPLINE_POINTS // len(knots), *_SPAN_POINTS))
    spans = [np.linspace(*ends, each, endpoint=False) for ends in pairwise(knots)]
    parameters = np.concatenate([*spans, knots[-1:]])
    return np.array([point.xyz for point in spline.points(parameters)])


def _light_polyline(polyline: Any) -> np.ndarray:
    rows = [(complex(x, y), bulge) for x, y, bulge in polyline.get_points("xyb")]
    return _in_world(polyline, _bulged(rows, polyline.closed), polyline.dxf.elevation)


def _polyline(polyline: Any) -> np.ndarray:
    vertices = [each.dxf for each in polyline.vertices if not each.dxf.flags & _SPLINE_FRAME]
    if polyline.is_3d_polyline:
        vertices += vertices[:1] if polyline.is_closed else []
        return np.array([each.location.xyz for each in vertices]).reshape(-1, 3)
    if not polyline.is_2d_polyline:  # a mesh
        return np.zeros((0, 3))
    rows = [(complex(each.location.x, each.location.y), each.bulge) for each in vertices]
    return _in_world(polyline, _bulged(rows, polyline.is_closed), polyline.dxf.elevation.z)


def _bulged(rows: list[tuple[complex, float]], closed: bool) -> np.ndarray:
    """A vertex's bulge is the tangent of a quarter of the angle by which the next edge turns."""
    parts, count = [np.array([point for point, _ in rows[:1]], complex)], 0
    for (start, bulge), (end, _) in pairwise(rows + rows[:1] if closed else rows):
        shares = np.ones(1, complex)
        if abs(bulge) > _STRAIGHT:
            sweep = 4 * math.atan(bulge)
            shares = np.expm1(1j * sweep * sketch.arc_shares(sweep)[1:]) / np.expm1(1j * sweep)
        check_size(count := count + len(shares), sketch.MOST_POINTS, "points along curves")
        parts.append(start + (end - start) * shares)
    return np.concatenate(parts)


def _in_world(entity: Any, points: np.ndarray, elevation: float) -> np.ndarray:
    """A flat entity has axes of its own; those of a mirrored arc are turned over."""
    own = entity.ocs()
    axes = np.array([own.ux.xyz, own.uy.xyz, own.uz.xyz])
    return np.c_[points.real, points.imag, np.full(len(points), elevation)] @ axes


CURVES: dict[str, Callable[[Any], np.ndarray]] = {
    "LINE": _line,
    "ARC": _arc,
    "CIRCLE": _arc,
    "ELLIPSE": _ellipse,
    "SPLINE": _spline,
    "LWPOLYLINE": _light_polyline,
    "POLYLINE": _polyline,
}
