"""Units that a table states outside its labels: in a row of their own, or in a title line."""

import re
from collections.abc import Sequence

from torchheat.errors import InputError
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Column
from torchheat.io.tables.units import Quantity, find_unit, is_unit
from torchheat.io.wording import quoted

_TITLED = re.compile(
    r"(?:\b(?:units?|einheit(?:en)?)\b(?: are| in)?|\b(?:temperatures?|dimensions|coordinates"
    r"|lengths|positions|values|time) (?:are )?in\b)[\s:=,;\[(]*([^\s,;:\])]+(?: [CF]\b)?)",
    re.IGNORECASE,
)


def with_units(
    grid: Grid, columns: dict[int, Column], header: int, below: Sequence[int], notes: list[str]
) -> dict[int, Column]:
    """The columns with their units, from the rows of text `below` the header or above it."""
    if header <= 0 and not below:
        return columns
    numeric = {number: column for number, column in columns.items() if column.quantity != "text"}
    for row in [*below[:10], *([header - 1] if header > 0 else [])]:
        cells = {number: _bare(grid.cell(row, c.place)) for number, c in numeric.items()}
        known = sum(map(is_unit, cells.values()))
        if known > (0 if row > header else len(cells) / 2):
            numeric = {n: _stated(grid, row, column, cells[n]) for n, column in numeric.items()}
            break
    stated = {column.quantity for column in numeric.values() if column.unit}
    for quantity, unit in _title_units(grid, [*range(header), *below[:10]]).items():
        wanting = {n: c for n, c in numeric.items() if c.quantity == quantity and not c.unit}
        if wanting and quantity not in stated:
            numeric |= {number: column._replace(unit=unit) for number, column in wanting.items()}
            notes.append(f"The unit of {quantity}, {quoted(unit)}, was taken from a title line.")
    return columns | numeric


def _bare(text: str) -> str:
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    return "" if text.casefold() in ("-", "unit", "units", "units:") else text


def _stated(grid: Grid, row: int, column: Column, unit: str) -> Column:
    both = [find_unit(text, column.quantity) for text in (column.unit, unit)]
    if all(both) and both[0] != both[1]:
        raise InputError(
            f"column {quoted(column.label)}: {grid.place(row)} gives another unit, {quoted(unit)}"
        )
    return column if both[0] or not unit else column._replace(unit=unit)


def _title_units(grid: Grid, rows: Sequence[int]) -> dict[Quantity, str]:
    units: dict[Quantity, str] = {}
    quantities: tuple[Quantity, ...] = ("time", "temperature", "length", "flux")
    for row in rows:
        line = " ".join(grid.cell(row, place)[:200] for place in range(min(grid.count[row], 8)))
        for unit in _TITLED.findall(line):
            # A logger's 'Unit: F' may as well be its own name, so a letter needs its degree sign.
            if unit not in ("C", "F", "K", "D", "H") or "temp" in line.casefold():
                units |= {q: unit for q in quantities if q not in units and find_unit(unit, q)}
    return units
