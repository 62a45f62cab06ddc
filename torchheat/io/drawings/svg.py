"""SVG: its visible shapes, in the user units of its root."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from torchheat.errors import InputError
from torchheat.io.drawings import sketch
from torchheat.io.drawings.svg_tree import checked_tree
from torchheat.io.limits import check_size
from torchheat.io.source import undamaged

_INCH = 0.0254
_PIXEL = _INCH / 96  # CSS's, which is the user unit of a page with no viewBox
_UNITS = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": _INCH, "pt": _INCH / 72, "pc": _INCH / 6}
_SIZE = re.compile(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?|\d+\.)\s*([a-z]*)\s*", re.I)
_SQUARE = 1e-3  # how far rounding may part the page's scales in x and y


def recognises(head: str) -> bool:
    return head.lstrip().startswith("<") and bool(re.search(r"<(\w+:|!DOCTYPE )?svg\b", head))


def read(data: bytes) -> sketch.Sketch:
    from svgelements import SVG, Shape

    root = checked_tree(data)
    strokes, points = [], 0
    with undamaged("SVG file"), np.errstate(all="ignore"):
        unit, page = _take_page(root)
        drawing = SVG.parse(io.BytesIO(ElementTree.tostring(root)), reify=False, on_error="raise")
        for shape in drawing.elements():
            if isinstance(shape, Shape) and shape.values.get("visibility") != "hidden":
                for stroke in _strokes(shape):
                    check_size(
                        points := points + len(stroke), sketch.MOST_POINTS, "points along curves"
                    )
                    strokes.append(stroke)
    return sketch.Sketch(strokes, unit, page)


def _take_page(root: ElementTree.Element) -> tuple[float | None, complex]:
    """The user unit and the page's lower left corner. The root loses its viewport."""
    sizes = [_SIZE.fullmatch(root.attrib.pop(name, "")) for name in ("width", "height")]
    metres = [
        float(s[1]) * _UNITS[s[2].lower()] if s and s[2].lower() in _UNITS else 0 for s in sizes
    ]
    if box := root.attrib.pop("viewBox", "").replace(",", " ").split():
        left, top, width, height = map(float, box)
        scales = [size / side for size, side in zip(metres, (width, height), strict=True) if size]
    else:
        left = top = 0.0
        width, height = (
            size / _PIXEL or (float(text[1]) if text else 0.0)
            for size, text in zip(metres, sizes, strict=True)
        )
        scales = [_PIXEL] if any(metres) else []
    stretched = root.get("preserveAspectRatio", "").strip() == "none"
    if scales and stretched and max(scales) > (1 + _SQUARE) * min(scales):
        raise InputError("the page stretches x and y differently; give it its viewBox's shape")
    if width > 0 and height > 0:  # for lengths in per cent
        root.attrib.update(width=repr(width), height=repr(height))
    fit = max if "slice" in root.get("preserveAspectRatio", "") else min
    return fit(scales, default=None), complex(left, top + height)


def _strokes(shape: Any) -> Iterator[np.ndarray]:
    """A stroke for each subpath. Sampling before the transform keeps skewed arcs exact."""
    from svgelements import Arc, Close, Line, Move

    runs: list[list[np.ndarray]] = []
    count, closed = 0, False
    for segment in shape.segments(transformed=False):
        if closed and not isinstance(segment, Move):
            runs.append([np.array([tuple(segment.start)])])
        closed = isinstance(segment, Close)
        if isinstance(segment, Move):
            runs.append([])
        if isinstance(segment, Move | Line | Close):
            points = np.array([tuple(segment.end)], float)
        elif isinstance(segment, Arc):
            points = np.array(segment.npoint(sketch.arc_shares(segment.sweep)[1:]), float)
        else:
            points = np.array(segment.npoint(np.linspace(0, 1, sketch.CURVE_POINTS + 1)[1:]), float)
        check_size(count := count + len(points), sketch.MOST_POINTS, "points along curves")
        runs[-1].append(points)
    m = shape.transform
    for run in runs:
        placed = np.concatenate(run) @ [[m.a, m.b], [m.c, m.d]] + [float(m.e), float(m.f)]
        yield np.c_[placed, np.zeros(len(placed))]
