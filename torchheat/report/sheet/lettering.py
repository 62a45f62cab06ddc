"""Text as pixels. Each word and each digit is rendered once, and lines are put together of them."""

import math
import re
from functools import cache, lru_cache
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import to_rgba_array
from PIL import Image, ImageDraw, ImageFont

from torchheat.report.sheet.base import PIXELS_PER_POINT, Font
from torchheat.report.text import shortened

# Pixels left and right of a text's box, for letters that lean out of it.
MARGIN = 2
# Words recur from record to record, and numbers do not.
_PIECES = re.compile(r"[^\W\d]+|.", re.S)


def text_width(text: str, font: Font) -> int:
    """In pixels."""
    return sum(_piece(piece, font.size, font.bold)[1] for piece in _PIECES.findall(text))


def fitted(text: str, font: Font, width: float) -> str:
    """`text`, with its middle cut out if it is wider than `width` pixels."""
    short = text
    while (needed := text_width(short, font)) > width and len(short) > len("a…z"):
        short = shortened(text, max(len("a…z"), int(len(short) * width / needed)))
    return short


def wrapped(text: str, font: Font, width: int, most_lines: int) -> list[str]:
    """`text` in lines of at most `width` pixels, with an ellipsis if it needs more of them."""
    lines: list[str] = []
    line, room, space = "", width, text_width(" ", font)
    for word in text.split(" "):
        needed = text_width(word, font)
        if line and needed > room:
            lines.append(line)
            line, room = "", width
        if needed > width:
            word = fitted(word, font, width)
        line, room = f"{line} {word}".lstrip(" "), room - needed - space
        if len(lines) == most_lines:
            return [*lines[:-1], f"{lines[-1]} …"]
    return [*lines, line] if line else lines


@lru_cache(maxsize=256)  # several pictures' worth, so that their fixed texts stay
def lettered(text: str, font: Font, upright: bool) -> np.ndarray:
    """The text as RGBA bytes, with the bottom row first as the rasteriser takes them."""
    pieces = [_piece(piece, font.size, font.bold) for piece in _PIECES.findall(text)]
    width = sum(advance for _, advance in pieces) + 2 * MARGIN
    cover, left = np.zeros((len(pieces[0][0]), width), np.uint8), 0
    for mask, advance in pieces:
        place = cover[:, left : left + mask.shape[1]]
        np.maximum(place, mask, out=place)
        left += advance
    cover = (np.rot90(cover) if upright else cover)[::-1]
    ink = (255 * to_rgba_array(font.colour)).round().astype(np.uint8).view(np.uint32)
    image = np.full(cover.shape, ink.item(), np.uint32)[..., None].view(np.uint8)
    image[..., 3] = cover
    return image


@lru_cache(maxsize=4096)  # far more than the words of all our messages
def _piece(text: str, size: float, bold: bool) -> tuple[np.ndarray, int]:
    """How much of each pixel the text covers, and how far it advances."""
    face = _face(size, bold)
    # Rounded down, a space would let words run together.
    advance = (math.ceil if text == " " else round)(face.getlength(text))
    image = Image.new("L", (advance + 2 * MARGIN, sum(face.getmetrics())))
    ImageDraw.Draw(image).text((MARGIN, 0), text, fill=255, font=face)
    return np.asarray(image), advance


@cache
def _face(size: float, bold: bool) -> ImageFont.FreeTypeFont:
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", name)
    return ImageFont.truetype(path, size * PIXELS_PER_POINT)
