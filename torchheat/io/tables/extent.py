"""How far the cells of a zipped workbook reach.

Calamine allocates the whole rectangle around a sheet's cells, however few they are, and ends the
process if it cannot. So each format's cells are counted first.
"""

import re
import zipfile
from functools import reduce
from typing import IO
from xml.parsers import expat

from torchheat.io import limits

_FILLED_CELL = re.compile(rb'[<:]c (?:[^<>]{0,80}? )??r="([A-Z]{1,7})(\d{1,10})"[^<>/]{0,200}>')
_BLOCK = 1 << 22  # bytes searched at once
_LONGEST_TAG = 400  # bytes kept from the block before, in case a tag lies across the two
# Types of record in xlsb: the start of a row, and the cells that hold a value.
_ROW, _CELLS = 0, range(2, 12)


def check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse an xlsx, xlsb or ods workbook whose cells reach past the limits."""
    for name in archive.namelist():
        with archive.open(name) as member:
            if name.lower() == "content.xml":
                _Ods().check(member)
            elif re.search(r"sheets/(?!binaryindex)[^/]*\.bin$", name.lower()):
                _check_xlsb(member.read())
            elif "sheet" in name.lower():
                _check_xlsx(member)


def _check_xlsx(member: IO[bytes]) -> None:
    rows = columns = 0
    tail = b""
    while block := member.read(_BLOCK):
        if cells := _FILLED_CELL.findall(tail + block):
            letters, numbers = map(set, zip(*cells, strict=True))
            widest = max(letters, key=lambda name: (len(name), name))
            columns = max(columns, reduce(lambda sum_, letter: 26 * sum_ + letter - 64, widest, 0))
            rows = max(rows, *map(int, numbers))
            limits.check_shape(rows, columns)
        tail = block[-_LONGEST_TAG:]


def _check_xlsb(data: bytes) -> None:
    def number(at: int) -> tuple[int, int]:
        """Seven bits a byte, in up to four bytes."""
        value = 0
        for place, byte in enumerate(data[at : at + 4]):
            value |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return value, at + place + 1
        raise EOFError("a record is cut short")

    at = row = rows = columns = 0
    while at < len(data):
        kind, at = number(at)
        size, at = number(at)
        if kind == _ROW and size < 4:
            raise EOFError("a row has no number")
        first = int.from_bytes(data[at : at + 4], "little") + 1
        if kind == _ROW:
            row = first
        elif kind in _CELLS and (row > rows or first > columns):
            rows, columns = max(rows, row), max(columns, first)
            limits.check_shape(rows, columns)
        at += size


class _Ods:
    """An ods sheet can repeat any row, cell or space any number of times."""

    def __init__(self) -> None:
        self.row = self.column = self.columns = self.repeats = self.copies = self.bytes = 0

    def check(self, member: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.CharacterDataHandler = lambda text: self._text(len(text))
        parser.EntityDeclHandler = self._entity
        parser.ParseFile(member)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.row = self.columns = 0
        elif tag == "table:table-row":
            self.repeats = max(1, int(attributes.get("table:number-rows-repeated", 1)))
            self.row, self.column = self.row + self.repeats, 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            repeats = max(1, int(attributes.get("table:number-columns-repeated", 1)))
            self.column, self.copies = self.column + repeats, self.repeats * repeats
            if any(name.startswith("office:") or "formula" in name for name in attributes):
                self.columns = max(self.columns, self.column)
                limits.check_shape(self.row, self.columns)
                self._text(len(attributes.get("office:string-value", "")))
        elif tag == "text:s":
            self._text(abs(int(attributes.get("text:c", 1))))

    def _text(self, size: int) -> None:
        self.bytes += size * self.copies
        limits.check_size(self.bytes, limits.UNPACKED_BYTES, "bytes when unpacked")

    def _entity(self, *_: object) -> None:
        raise ValueError("it declares XML entities")
