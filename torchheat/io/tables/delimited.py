"""CSV, TSV and space-separated text. The separator is the one that splits the header rightly."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.tables.grid import SEPARATOR, Grid

# Two spaces stand for aligned columns whose names hold single spaces.
SPACES = ("  ", " ")
_SEPARATORS = (",", "\t", ";", "|", *SPACES)
_HEAD_BYTES = 1 << 20
_CELL_LINES = 20  # a quoted cell over more lines than this is a quote left open
# Spaces that part no cells: at either end of a line, and after the sign that starts a comment.
_STRAY = re.compile(rb"(?m)^[ \t]+|(?<![ \t])[ \t]++$|(?<=^[#%])[ \t]+")
# Spaces inside one cell: before a unit, 'flux' or AM/PM, and between a date and its time.
_INNER = re.compile(
    rb"(?i)(?<=\S) (?=[\[(]|flux\b|[ap]m\b)|(?<=\bdate) ++(?=time\b)"
    rb"|(?:(?<=[-/.]\d\d)|(?<=[-/.]\d{4})) ++(?=\d\d?:\d\d)"
)


def head_rows(text: bytes) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines, split in each way that it can be: (row, separator, cells)."""
    lines = io.BytesIO(text)
    for row in range(limits.TITLE_LINES):
        line = lines.readline(_HEAD_BYTES)
        if not line or lines.tell() > 4 * _HEAD_BYTES:
            return
        if line.count(b'"') % 2:  # a name with a line break in it, as Excel writes one
            start = lines.tell()
            line += b"".join(islice(io.BytesIO(text[start : start + 65_536]), _CELL_LINES))
        for separator in _SEPARATORS:
            if separator.encode() in line:
                plain, at = _single_separators(line, separator)
                try:
                    cells = next(_reader(plain, at), [])
                except csv.Error:
                    continue
                if len(cells) > 1:
                    yield row, separator, cells


def split_text(text: bytes, separator: str, *, start: int) -> Grid:
    """The cells of `text`. Quotes count from row `start` on, as titles use them for inches."""
    if separator in SPACES or b'"' in text:  # both take a while, so refuse before them
        limits.check_size(text.count(b"\n"), limits.ROWS, "rows")
    text, at = _single_separators(text, separator)
    if b'"' not in text:
        return Grid.split(text, at, separator=separator)
    limits.check_size(text.count(at.encode()), limits.CELLS, "cells")
    begin = sum(map(len, islice(io.BytesIO(text), start)))
    end = max(begin, text.find(b"\n", max(text.rfind(b'"'), 0)) + 1 or len(text))
    swap = bytes.maketrans(at.encode(), SEPARATOR.encode())
    title = text[:begin].translate(swap, b'"')
    parts = [title, *_unquote(text[begin:end], at, start), text[end:].translate(swap)]
    return Grid.split(b"".join(parts), SEPARATOR, separator=separator)


def _reader(text: bytes, at: str) -> Iterator[list[str]]:
    lines = (line.decode(errors="replace") for line in io.BytesIO(text))
    return csv.reader(lines, delimiter=at, skipinitialspace=True)


def _unquote(text: bytes, at: str, row: int) -> Iterator[bytes]:
    """The same lines with `SEPARATOR` between their cells, and no quotes."""
    ended = text if text.endswith(b"\n") or not text else text + b"\n"
    stop = row + ended.count(b"\n")
    try:
        # The added empty lines make a quote that is open at the end too long as well.
        for cells in _reader(ended + b"\n" * (_CELL_LINES + 1), at):
            if row == stop:
                return
            line = SEPARATOR.join(cells)
            breaks = line.count("\n")
            if breaks > _CELL_LINES:
                raise csv.Error
            yield line.replace("\n", " ").encode() + b"\n" * (breaks + 1)
            row += breaks + 1
    except csv.Error:
        raise InputError(f'line {row + 1}: a quote (") is opened and never closed') from None


def _single_separators(text: bytes, separator: str) -> tuple[bytes, str]:
    """Text in which one character parts the cells, and that character."""
    if separator not in SPACES:
        return text, separator
    text = _STRAY.sub(b"", text)
    if separator == "  ":
        return re.sub(rb"[ \t]{2,}|\t", b"\t", text), "\t"
    return re.sub(rb"[ \t]+", b" ", _INNER.sub("\xa0".encode(), text)), " "
