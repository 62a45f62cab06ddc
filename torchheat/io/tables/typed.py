"""Rows of Python values, as a workbook or a data frame gives them, as a grid."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from torchheat.io.tables.grid import SEPARATOR, Grid


def grid_of(rows: Iterable[Sequence]) -> Grid:
    """The rows must be equally long. Numbers keep all their digits."""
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
