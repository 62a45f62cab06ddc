"""A row of keys, and the coloured tags of a heading."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from torchheat.report.figures import WHITE
from torchheat.report.sheet.base import Colour, Font, Point, Sheet, Stroke, rectangles
from torchheat.report.sheet.lettering import text_width

_KEY, _TAG = Font(9), Font(11, WHITE, bold=True)
# In pixels: a key's sample, the gaps after it and between keys; a tag's padding, height, corners.
_SAMPLE, _SAMPLE_HEIGHT, _GAP, _BETWEEN = 20, 9, 7, 14
_PADDING, _TAG_HEIGHT, _CORNER = 8, 27, 5


class Key(NamedTuple):
    """A name, and what it looks like: a line, a patch (hatched if it has an edge), or a marker."""

    name: str
    stroke: Stroke | None = None
    fill: Colour | None = None
    marker: Literal["o", "x"] | None = None
    hatched: bool = False


def draw_legend(page: Sheet, at: Point, keys: Sequence[Key], *, anchor: float) -> None:
    """Draw the keys in a row, with the share `anchor` of it to the left of `at`."""
    widths = [_SAMPLE + _GAP + text_width(key.name, _KEY) + _BETWEEN for key in keys]
    x, y = round(at[0] - anchor * (sum(widths) - _BETWEEN)), at[1]
    for key, width in zip(keys, widths, strict=True):
        if key.marker and key.stroke:
            page.dots(np.array([[x + _SAMPLE - _GAP, y]]), *key.stroke[:2], key.marker)
        elif key.fill or key.hatched:
            patch = rectangles(x, y - _SAMPLE_HEIGHT / 2, _SAMPLE, _SAMPLE_HEIGHT)
            page.shapes(patch, key.fill, key.stroke, hatched=key.hatched)
        elif key.stroke:
            page.lines(np.array([[x, y], [x + _SAMPLE, y]]), key.stroke)
        page.text((x + _SAMPLE + _GAP, y), key.name, _KEY)
        x += width


def draw_tag(page: Sheet, right: float, middle: float, text: str, colour: str) -> float:
    """Draw white text on a rounded patch, and return where the next one to its left may end."""
    width = text_width(text, _TAG) + 2 * _PADDING
    inner = rectangles(right - width, middle - _TAG_HEIGHT / 2, width, _TAG_HEIGHT)
    inner += _CORNER * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    turns = np.pi * (1 + (np.arange(4)[:, None] + np.linspace(0, 1, _CORNER)) / 2)
    arcs = inner[:, None] + _CORNER * np.stack([np.cos(turns), np.sin(turns)], axis=-1)
    page.shapes(arcs.reshape(-1, 2), colour)
    page.text((right - width / 2, middle), text, _TAG, anchor=(0.5, 0.5))
    return right - width - _PADDING
