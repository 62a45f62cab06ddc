"""One frame as text: a row of numbers for each row of pixels, among lines of other things."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from torchheat.errors import InputError
from torchheat.io.frames import limits
from torchheat.io.frames.block import find_block
from torchheat.io.frames.fixed_width import parse_fixed
from torchheat.io.frames.repairs import is_ruler, rejoined, without_rulers
from torchheat.io.limits import check_size
from torchheat.io.tables.decimals import COMMA, POINT, parse_plain
from torchheat.io.tables.grid import MARGIN, Grid
from torchheat.io.tables.spelling import read_number
from torchheat.io.tables.units import find_unit
from torchheat.io.wording import quoted

# Cells that are no plain numbers are mostly a few words, over and over. Their length is cut here.
_LONGEST_WORD = 32


class Matrix(NamedTuple):
    """A frame's (row, column) values, the text around them, and any unit in its cells."""

    values: np.ndarray
    header: str
    unit: str = ""


def read_matrix(text: bytes) -> Matrix:
    """Read a frame from UTF-8 text. A cell that marks a missing value gives NaN."""
    header, separator, numbers, lines = find_block(text)
    check_size(len(lines) * lines[0].count(separator), limits.PIXELS, "pixels in a frame")
    values, unit = parse_fixed(lines, separator), ""
    if values is None and len(lines[0]) > MARGIN * (lines[0].count(separator) + 1):
        # Numbers with all of a double's digits are the one kind that NumPy reads faster.
        with suppress(ValueError):
            values = np.loadtxt(lines, delimiter=separator.decode(), comments=None, ndmin=2)
    if values is None:
        values, unit = _parse_any(lines, separator, numbers)
    if separator == b"," and b"." not in lines[-1]:
        values = rejoined(values, lines[-1])
    with np.errstate(over="ignore"):
        return Matrix(without_rulers(values).astype(np.float32), header, unit)


def _parse_any(lines: list[bytes], separator: bytes, numbers: list[int]) -> tuple[np.ndarray, str]:
    grid = Grid.split(b"\n".join(lines), separator.decode(), separator=separator.decode())
    ends, lengths = grid.spans(np.arange(len(lines)), np.arange(grid.count.max()))
    value, mark, doubtful = parse_plain(grid, ends.ravel(), lengths.ravel())
    if doubtful.any() and (mark == POINT).any() and (mark == COMMA).any():
        raise InputError("has both points and commas in its numbers; export it with one of them")
    value, filled = value.reshape(ends.shape), lengths > 0
    # The first column may name the rows, or the frame.
    start = int(np.isnan(value[:, 0]).all() and _labels(grid))
    stop = int(np.flatnonzero(filled.any(axis=0))[-1]) + 1
    # A first row that numbers the columns may have a word in its corner, or no cell there.
    ruler = value[0, : stop - 1] if grid.count[0] < stop else value[0, 1:stop]
    if np.isnan(value[0, :stop]).any() and len(lines) > 1 and is_ruler(ruler, value[1, 1:stop]):
        value, unit = _parse_any(lines[1:], separator, numbers[1:])
        return value[:, -len(ruler) :], unit
    if (grid.count < stop).any():
        usual = np.bincount(grid.count).argmax()
        row = int((grid.count != usual).argmax())
        raise InputError(
            f"line {numbers[row] + 1} has {grid.count[row]} values, and most lines {usual}"
        )
    odd = np.isnan(value) & filled
    odd[:, :start] = False
    unit = ""
    if odd.any():
        chars = grid.strings(ends[odd], lengths[odd], width=_LONGEST_WORD)
        words, first, which = np.unique(
            chars.view(f"S{_LONGEST_WORD}")[:, 0], return_index=True, return_inverse=True
        )
        rows = np.nonzero(odd)[0][first]
        read = [_word(word, numbers[row]) for word, row in zip(words, rows, strict=True)]
        value[odd] = np.array([number for number, _ in read])[which]
        unit = max(unit for _, unit in read)
    return value[:, start:stop], unit


def _labels(grid: Grid) -> bool:
    """Whether a first column with no plain number in it is something other than pixels."""
    cells = {grid.cell(row, 0) for row in (0, len(grid.count) - 1)}
    return any(not cell or read_number(cell) is None for cell in cells)


def _word(word: bytes, line: int) -> tuple[float, str]:
    text = word.decode(errors="replace")
    # FLIR and Fluke put these signs before a value beyond the range or the calibration.
    number = read_number(text.lstrip("<>~*"))
    if number is None or (number.unit and not find_unit(number.unit, "temperature")):
        raise InputError(f"line {line + 1}: {quoted(text)} is not a number")
    return np.nan if text.startswith(("<", ">")) else number.value, number.unit
