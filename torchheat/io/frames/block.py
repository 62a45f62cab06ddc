"""Which lines of a frame's text are rows of pixels, and what parts their cells."""

import re
from typing import NamedTuple

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.spelling import read_number
from torchheat.io.tables.units import find_unit

# A line is judged by this many of its cells, spread along it.
_PROBES = 8
_SPACED = re.compile(rb"\d +[-+]?\d")
_BLANK = b' \t,;|"'


class Block(NamedTuple):
    """The rows of pixels.

    Attributes:
        header: all other lines, above and below.
        numbers: each row's line in the text, from 0.
        lines: each row, free of quotes.
    """

    header: str
    separator: bytes
    numbers: list[int]
    lines: list[bytes]


def find_block(text: bytes) -> Block:
    """Find the rows of pixels in a frame's UTF-8 text."""
    lines = text.split(b"\n")
    numbers = [number for number, line in enumerate(lines) if line.strip(_BLANK)]
    if not numbers:
        raise InputError("holds no numbers")
    # The pixels take most of the bytes, however many lines the rest has.
    lengths = np.fromiter(map(len, lines), int)[numbers]
    by_length = lengths.argsort()
    ends = lengths[by_length].cumsum()
    middle = numbers[by_length[ends.searchsorted(ends[-1] / 2)]]
    separator = _separator(lines[middle])
    cells = lines
    if b'"' in lines[middle]:
        cells, separator = [_unquoted(line, separator) for line in lines], b";"
    elif separator == b" " and (b"  " in text or b"\n " in text):
        cells = [b" ".join(line.split()) for line in lines]
    width = cells[middle].rstrip(_BLANK).count(separator) + 1

    def pixels(number: int) -> bool:
        return _is_row(cells[number], separator, width)

    first = next((place for place, number in enumerate(numbers) if pixels(number)), None)
    if first is None:
        raise InputError("holds no rows of numbers, so it is no frame of a film")
    last = next(place for place in reversed(range(len(numbers))) if pixels(numbers[place]))
    others = b"\n".join(lines[number] for number in numbers[:first] + numbers[last + 1 :])
    rows = numbers[first : last + 1]
    return Block(others.decode(errors="replace"), separator, rows, [cells[row] for row in rows])


def _separator(line: bytes) -> bytes:
    for separator in (b";", b"\t", b"|"):
        if separator in line.strip():
            return separator
    spaced = len(_SPACED.findall(line.replace(b'"', b""))) > line.count(b",") / 4
    return b" " if spaced or b"," not in line else b","


def _unquoted(line: bytes, separator: bytes) -> bytes:
    """The line with semicolons between its cells, so that a quoted comma stays in its cell."""
    parts = line.split(b'"')
    parts[::2] = [part.replace(separator, b";") for part in parts[::2]]
    return b"".join(parts)


def _is_row(line: bytes, separator: bytes, width: int) -> bool:
    cells = line.rstrip(_BLANK).split(separator)
    if 2 * len(cells) <= width:
        return False
    probes = [cell.decode(errors="replace") for cell in cells[:: max(1, len(cells) // _PROBES)]]
    if "=" in probes[0][1:]:  # a statistic of a region, as in R1=23.4, 22.1, 25.0
        return False
    numbers = [read_number(probe) for probe in probes if probe.strip()]
    fit = [
        n is not None and (not n.unit or bool(find_unit(n.unit, "temperature"))) for n in numbers
    ]
    return 2 * sum(fit) > len(fit)
