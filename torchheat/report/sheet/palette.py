"""Pixels to a PNG with a fixed palette: choosing one for each picture costs more than drawing."""

import io
from functools import cache
from itertools import combinations

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from PIL import Image

from torchheat.report.figures import (
    BAD,
    INK,
    METAL,
    MUTED,
    RULE,
    SERIES,
    SOUND,
    SURE,
    UNSURE,
    WHITE,
)

# Blue through white to red, as RGBA bytes. The count is odd, so that zero has a colour of its own.
DIVERGING = colormaps["RdBu_r"].resampled(15)(np.arange(15), bytes=True)
_INKS = (INK, MUTED, SURE, SOUND, UNSURE, BAD, *SERIES)
# Smoothed edges blend two colours. These are the pairs that meet, with the shades that each gets.
_BLENDS = (
    *((WHITE, ink, 14) for ink in _INKS),
    *((METAL, ink, 9) for ink in (INK, MUTED, SURE, SOUND, UNSURE)),
    *((*pair, 5) for pair in combinations(SERIES, 2)),
    *((SURE, ink, 6) for ink in (INK, SOUND)),
    (WHITE, METAL, 4),
    (WHITE, RULE, 4),
)
_UNKNOWN = 0  # the index of a colour that has not been met yet
_COMPRESSION = 2  # of zlib's 9: the next level takes a tenth longer to save 3 % of the bytes


def encoded(pixels: np.ndarray) -> bytes:
    """The PNG of opaque (row, column, 4) bytes. Hold `figures.DRAWING` for the call."""
    palette, known = _palette(), _known()
    flat = pixels.view("<u4").ravel()
    # Most of a picture is runs of one colour, and each is looked up once.
    starts = np.flatnonzero(flat[1:] != flat[:-1]) + 1
    bounds = np.concatenate([[0], starts, [len(flat)]])
    colours = (flat[bounds[:-1]] & 0xFFFFFF).astype(np.intp)
    indices = known[colours]
    if len(new := np.unique(colours[indices == _UNKNOWN])):
        rgb = new.astype("<u4")[:, None].view(np.uint8)[:, :3].astype(np.float32)
        choice = palette[1:].astype(np.float32)
        known[new] = ((choice**2).sum(axis=1) - 2 * rgb @ choice.T).argmin(axis=1) + 1
        indices = known[colours]
    image = Image.fromarray(np.repeat(indices, np.diff(bounds)).reshape(pixels.shape[:2]))
    image.putpalette(palette.tobytes())
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=_COMPRESSION)
    return file.getvalue()


@cache
def _palette() -> np.ndarray:
    blends = [np.linspace(to_rgb(one), to_rgb(other), count) for one, other, count in _BLENDS]
    colours = np.vstack([(255 * np.vstack(blends)).round(), DIVERGING[:, :3]])
    return np.vstack([[0, 0, 0], np.unique(colours, axis=0)]).astype(np.uint8)


@cache
def _known() -> np.ndarray:
    """The palette's index for each 24-bit colour. Only the pages that are met take memory."""
    return np.zeros(2**24, np.uint8)
