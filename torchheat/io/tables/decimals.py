"""Plain numbers such as -21.469, parsed all at once.

Nearly every cell of a record is one, and `numpy.loadtxt` would take longer over them than the
whole reconstruction. The result is the correctly rounded one that `float` gives: the digits
form an exact integer, which is divided once by an exact power of ten.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from torchheat.io.tables.grid import MARGIN, Grid

POINT, COMMA = ord("."), ord(",")
_POWERS = np.array([float(10**power) for power in range(MARGIN)])
_WIDER = (np.uint8, np.uint16, np.uint32, np.uint64)  # hold 2, 4, 8 and 16 digits
_IN_FLOAT = np.isin(np.arange(256), list(b"\x000123456789.,eE+-"))


class Parsed(NamedTuple):
    """Cells as numbers, with a lone point or comma read as the decimal mark.

    Attributes:
        value: NaN for a cell that is no plain number.
        mark: `POINT`, `COMMA` or 0.
        doubtful: the mark has three digits after it and at most three before, as in 1,234.
    """

    value: np.ndarray
    mark: np.ndarray
    doubtful: np.ndarray


def parse_plain(grid: Grid, ends: np.ndarray, lengths: np.ndarray) -> Parsed:
    """Parse (cell,) spans of a grid."""
    parsed, plain = _parse_short(grid.buffer, ends, lengths)
    if plain.all():
        return parsed
    parsed.value[~plain], parsed.mark[~plain], parsed.doubtful[~plain] = np.nan, 0, False
    left = np.flatnonzero(~plain & (lengths > 0) & (lengths <= 32))
    if len(left):  # exponents, and more digits than a float holds
        chars = grid.strings(ends[left], lengths[left], width=int(lengths[left].max()))
        is_mark = (chars | 2) == POINT
        last = grid.buffer[ends[left] - 1] - np.uint8(ord("0"))
        fit = _IN_FLOAT[chars].all(axis=1) & (is_mark.sum(axis=1) <= 1) & (last < 10)
        pointed = np.where(is_mark, np.uint8(POINT), chars)[fit].view(f"S{chars.shape[1]}")
        with suppress(ValueError), np.errstate(all="ignore"):
            parsed.value[left[fit]] = pointed[:, 0].astype(np.float64)
            parsed.mark[left[fit]] = (chars * is_mark).max(axis=1)[fit]
    return parsed


def _parse_short(
    buffer: np.ndarray, ends: np.ndarray, lengths: np.ndarray
) -> tuple[Parsed, np.ndarray]:
    """Parse decimals of up to 16 bytes with no exponent, and tell which cells are such."""
    longest = int(lengths.max())
    size = (lengths if longest <= MARGIN else np.minimum(lengths, MARGIN + 1)).astype(np.uint8)
    place = np.arange(8 if longest <= 8 else 16, dtype=np.uint8)[:, None]

    # chars[k] is each cell's k-th byte from its end, and zero before its start.
    chars = np.zeros((len(place), len(ends)), np.uint8)
    window = ends - MARGIN
    for k in range(min(longest, MARGIN)):
        buffer[MARGIN - 1 - k :].take(window, out=chars[k], mode="clip")
    chars *= _ones(place < size)

    digits = chars - np.uint8(ord("0"))
    is_digit, is_mark = _ones(digits < 10), _ones((chars | 2) == POINT)  # COMMA | 2 is POINT
    lead = _total(chars * _ones(place + np.uint8(1) == size))
    negative = lead == ord("-")
    signs = _ones(negative | (lead == ord("+")))
    figures, marks, decimals = _total(is_digit), _total(is_mark), _total(is_mark * place)
    plain = (figures + marks + signs == size) & (figures > 0) & (marks <= 1)

    # Join neighbouring runs of digits in pairs. A byte that is no digit has value 0 and scale 1.
    whole, scale = digits * is_digit, is_digit * np.uint8(9) + np.uint8(1)
    for wider in _WIDER[: len(place).bit_length() - 1]:
        whole = whole[0::2] + np.multiply(scale[0::2], whole[1::2], dtype=wider)
        scale = np.multiply(scale[0::2], scale[1::2], dtype=wider)
    value = _POWERS.take(decimals, mode="clip")
    np.divide(whole[0], value, out=value)
    np.negative(value, out=value, where=negative)
    doubtful = (decimals == 3) & (figures <= 6) & (whole[0] >= 1000)
    return Parsed(value, _total(chars * is_mark), doubtful), plain


def _ones(mask: np.ndarray) -> np.ndarray:
    return mask.view(np.uint8)


def _total(counts: np.ndarray) -> np.ndarray:
    return np.add.reduce(counts, axis=0, dtype=np.uint8)
