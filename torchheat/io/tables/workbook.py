"""The sheets of an xlsx workbook as grids."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from torchheat.io import limits
from torchheat.io.source import undamaged
from torchheat.io.tables.grid import SEPARATOR, Grid

_FILLED_CELL = re.compile(rb'[<:]c (?:[^<>]{0,80}? )??r="([A-Z]{1,7})(\d{1,10})"[^<>/]{0,200}>')


def read_sheets(data: bytes) -> Iterator[tuple[str, Grid]]:
    """The name and cells of each visible sheet that is not empty."""
    with undamaged("workbook"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in archive.namelist():
                if "sheet" in name.lower():
                    with archive.open(name) as member:
                        _check_extent(member.read)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            with undamaged("workbook"):
                sheet = book.get_sheet_by_name(about.name)
                grid = _grid(sheet.iter_rows()) if sheet.end else None
            if grid is not None:
                yield about.name, grid


def _check_extent(read: Callable[[int], bytes]) -> None:
    """Calamine allocates the whole rectangle around a sheet's cells, however few they are."""
    rows = columns = 0
    tail = b""
    while block := read(1 << 22):
        if cells := _FILLED_CELL.findall(tail + block):
            letters, numbers = map(set, zip(*cells, strict=True))
            widest = max(letters, key=lambda name: (len(name), name))
            columns = max(columns, reduce(lambda sum_, letter: 26 * sum_ + letter - 64, widest, 0))
            rows = max(rows, *map(int, numbers))
            limits.check_shape(rows, columns)
        tail = block[-400:]


def _grid(rows: Iterable[list]) -> Grid:
    lines, values = [], []
    for row in rows:
        numbers = [cell if type(cell) in (float, int) else math.nan for cell in row]
        values.append(np.array(numbers or [math.nan], np.float64))
        lines.append(
            SEPARATOR.join(["" if type(cell) in (float, int) else _text(cell) for cell in row])
        )
    grid = Grid.split(("\n".join(lines) + "\n").encode(), SEPARATOR, separator="")
    return replace(grid, values=np.concatenate(values))


def _text(cell: object) -> str:
    """A cell that is no number, as a text file would hold it."""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(cell).split())
