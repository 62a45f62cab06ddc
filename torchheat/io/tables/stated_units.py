"""Units that a table states outside its labels: in a row of their own, or in a column."""

import re
from collections.abc import Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Column
from torchheat.io.tables.headings import DEGREES, is_remark, split_unit, time_rank, unit_in
from torchheat.io.tables.titles import Line, with_titles
from torchheat.io.tables.units import find_unit, is_foreign, is_unit
from torchheat.io.wording import quoted

UNIT_LABEL = re.compile(
    r"[#% ]*(?:(?:y|eng\w*\.?|phys\w*\.?)[ _])?(?:units?|uom|einheit(?:en)?|unités?|单位|単位)"
    r"(?:[ _](?:label|string|name|of[ _]measure\w*))?:?",
    re.IGNORECASE,
)
# Rows in which K is a type of thermocouple, and °C the unit of a range or a limit.
_SETTINGS = re.compile(
    r"[#% ]*(?:(?:tc|sensor|input)[ _])?(?:type?|thermocouple|range|mode):?", re.I
)
_AMOUNT = re.compile(r"[-+]?[\d.,]+ ?(?:[°℃℉]|deg|to\b)")
_MOST_ROWS = 200  # of text among the numbers; a logger that writes more repeats itself


def with_units(
    grid: Grid,
    columns: dict[int, Column],
    header: int,
    below: Sequence[int],
    notes: list[str],
    *,
    later: Sequence[int] = (),
    elsewhere: Sequence[Line] = (),
) -> dict[int, Column]:
    """The columns with their units, from the rows of text above the header and `below` it.

    `later` rows are among or under the numbers, and `elsewhere` is more text of the same file.
    """
    if header <= 0 and not (below or later or elsewhere):
        return columns | {n: _time_unit(c) for n, c in columns.items() if c.quantity == "time"}
    numeric = {n: _time_unit(c) for n, c in columns.items() if c.quantity != "text"}
    titles: list[Line] = []
    below, later = below[:_MOST_ROWS], [*later[:_MOST_ROWS], *later[_MOST_ROWS:][-_MOST_ROWS:]]
    for row in [*below, *range(header - 1, -1, -1), *later]:
        if _SETTINGS.fullmatch(grid.cell(row, 0)):
            continue
        if units := _row_of_units(grid, row, numeric, under=row in below):
            numeric = {n: _stated(grid, row, c, units.get(n, "")) for n, c in numeric.items()}
        else:
            titles.append(Line(grid.place(row), grid.row(row), aside=row in later))
    return columns | with_titles(numeric, [*titles, *elsewhere], notes)


def unit_column(grid: Grid, rows: np.ndarray, place: int, label: str) -> str:
    """The one unit of temperature that a column repeats in each row, if it is such a column."""
    first = grid.cell(rows[0], place)
    if not (DEGREES.fullmatch(first) or (UNIT_LABEL.match(label) and is_unit(first))):
        return first if UNIT_LABEL.fullmatch(label) and is_foreign(first) else ""
    spellings, index = grid.distinct(rows, place)
    for number, unit in enumerate(spellings):
        if unit and find_unit(unit, "temperature") != find_unit(first, "temperature"):
            where = grid.place(rows[(index == number).argmax()])
            raise InputError(f"{where}: the unit changes from {quoted(first)} to {quoted(unit)}")
    return first


def _time_unit(column: Column) -> Column:
    """What is in brackets may be more than a unit, as in 'Time (s from start)'."""
    if column.quantity != "time" or not column.unit or re.search(":| since \\d", column.unit):
        return column
    unit = column.unit if find_unit(column.unit, "time") else unit_in(column.label, "time")
    return column._replace(unit=unit) if find_unit(unit, "time") else column


def _row_of_units(grid: Grid, row: int, columns: dict[int, Column], under: bool) -> dict[int, str]:
    """The units that a row gives its columns; none if it is any other row.

    Right `under` the header, the time's unit alone is enough.
    """
    first, most = grid.cell(row, 0), len(columns) / 2
    cells = {number: grid.cell(row, column.place) for number, column in columns.items()}
    if sum(bool(re.fullmatch(r"[-+]?[\d.,]+(?:[eE].*)?", text)) for text in cells.values()) > most:
        return {}  # such as the 'Min' of each column
    filled = {n: bare for n, text in cells.items() if (bare := _bare(text, columns[n]))}
    known = [number for number, text in filled.items() if is_unit(text) or is_foreign(text)]
    # With few cells, a row is a title such as 'Unit: °F', which is meant for all the columns.
    if UNIT_LABEL.fullmatch(first) or len(known) > most:
        return filled if len(filled) > most else {}
    others = any(columns[number].quantity != "temperature" for number in known)
    return filled if under and known and (others or len(filled) > most or len(known) > 1) else {}


def _bare(text: str, column: Column) -> str:
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    if find_unit(text, column.quantity):
        return text
    if column.quantity == "time" and time_rank(text) is not None:
        return split_unit(text, "time")[1]
    if not _AMOUNT.match(text) and (unit := split_unit(text, column.quantity)[1]):
        return unit
    remark = column.quantity == "temperature" and is_remark(text)
    return "" if text == "-" or remark or UNIT_LABEL.fullmatch(text) else text


def _stated(grid: Grid, row: int, column: Column, unit: str) -> Column:
    both = [find_unit(text, column.quantity) for text in (column.unit, unit)]
    if all(both) and both[0] != both[1] and unit != "K":  # which may be a thermocouple's type
        raise InputError(
            f"column {quoted(column.label)}: {grid.place(row)} gives another unit, {quoted(unit)}"
        )
    return column if both[0] or not unit else column._replace(unit=unit)
