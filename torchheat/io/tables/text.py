"""The record in a file of text, in whichever encoding and with whichever separator fits."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial

from torchheat.errors import InputError
from torchheat.io.decoding import encodings_of, to_utf8
from torchheat.io.loggers import Logger, logger_of
from torchheat.io.tables.channels import Readings
from torchheat.io.tables.delimited import SEPARATORS, SPACES, head_rows, split_head, split_text
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Layout
from torchheat.io.tables.search import in_block, is_plain, lacking, nearest_miss, plain_heading
from torchheat.io.tables.table import Header, find_header
from torchheat.io.tables.wanted import Wanted
from torchheat.io.tables.wide import read_wide
from torchheat.io.wording import NotFound

_SHORT_LINE = 1 << 16  # bytes of a header that is worth remembering


def search_text(data: bytes, wanted: Wanted, notes: list[str]) -> tuple[Readings, str, str]:
    """The readings in a file of text, its format in words, and its encoding."""
    misses: list[NotFound] = []
    tried = set()
    for encoding in encodings_of(data, wanted.options.encoding):
        text = to_utf8(data, encoding)
        if not text or text.isspace():
            raise InputError("the file is empty")
        if encoding in tried:
            continue
        tried.add(encoding)
        if header := _first_line(text, wanted):
            grid = _grid(text, header.separator, 0, wanted)
            with suppress(NotFound):  # its column of times is empty
                readings = read_wide(
                    grid, plain_heading(grid, header), wanted, first := list[str]()
                )
                notes += first
                return readings, f"text, parted by {SEPARATORS[header.separator]}", encoding
        logger = logger_of(text)
        # Lines of names and values bear no maker's mark, so the file may be a table after all.
        loggers = [logger] if not logger or not logger.added else [logger, None]
        if loggers[1:] and is_plain(
            find_header(head_rows(text, brief=True), wanted.layout), wanted.layout
        ):
            loggers = [None]
        for logger in loggers:
            own: list[str] = []
            try:
                readings, separator = _read(text, logger, wanted, own)
            except NotFound as miss:
                misses.append(miss)
                continue
            notes += own
            if logger and logger.kelvin:
                readings.columns.update(
                    {f: c._replace(kelvin=True) for f, c in readings.columns.items()}
                )
            format = logger.name if logger else f"text, parted by {SEPARATORS[separator]}"
            return readings, format, encoding
    if misses and len(text.split(b"\n", 1)[-1].strip()) == 0:
        raise InputError("there are no rows of numbers under the header")
    raise nearest_miss(misses) if misses else InputError("this text is in no known encoding")


def _first_line(text: bytes, wanted: Wanted) -> Header | None:
    """The first line, if it plainly names the columns. A folder's files share it, as a rule."""
    line = text[: text.find(b"\n", 0, _SHORT_LINE) + 1]
    return None if line.count(b'"') % 2 else _plain_line(line, wanted.layout)


@lru_cache(maxsize=8)
def _plain_line(line: bytes, layout: Layout) -> Header | None:
    header = find_header(head_rows(line), layout)
    return header if is_plain(header, layout) and header.separator != " " else None


def _grid(text: bytes, separator: str, start: int, wanted: Wanted, added: int = 0) -> Grid:
    grid, decimal = split_text(text, separator, start=max(start, 0)), wanted.options.decimal
    return replace(grid, decimal=decimal, added=added) if decimal or added else grid


def _read(
    text: bytes, logger: Logger | None, wanted: Wanted, notes: list[str]
) -> tuple[Readings, str]:
    """The readings and the separator."""
    text = logger.rewritten(text) if logger else text
    header = find_header(head_rows(text, brief=True), wanted.layout)

    @cache
    def grid(separator: str, start: int) -> Grid:
        return _grid(text, separator, start, wanted, logger.added if logger else 0)

    misses: list[NotFound] = []
    if not is_plain(header, wanted.layout) or _is_torn(text, header):
        for separator in SEPARATORS:
            rows, own = split_head(text, separator), list[str]()
            try:
                readings = in_block(
                    rows, partial(grid, separator), wanted, own, separator in SPACES
                )
            except NotFound as miss:
                misses.append(miss)
                continue
            if readings:
                notes += own
                return readings, separator
        header = find_header(head_rows(text), wanted.layout)  # it may be below other numbers
    if not is_plain(header, wanted.layout):
        raise nearest_miss([*misses, lacking(header, wanted)])
    split = grid(header.separator, header.row)
    return read_wide(split, plain_heading(split, header), wanted, notes), header.separator


def _is_torn(text: bytes, header: Header) -> bool:
    """Whether splitting at spaces may have torn a label such as 'Time Step' in two."""
    if header.separator != " ":
        return False
    below = split_head(text, " ")[header.row + 1 :]
    return bool(below) and len(header.labels) > max(map(len, below[len(below) // 2 :]))
