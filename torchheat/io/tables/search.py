"""Where the record is in a file of text or on the sheets of a workbook.

A row that plainly names every column is looked for first, since that is quick. Failing that, the
block of numbers is found, and the names are gathered from wherever they stand above it.
"""

from collections.abc import Callable, Sequence

from torchheat.io.tables.block import Heading, block_starts, heading_over
from torchheat.io.tables.channels import Readings
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Layout, no_header, refuse_twins
from torchheat.io.tables.long import read_long
from torchheat.io.tables.rows import first_row
from torchheat.io.tables.table import Header
from torchheat.io.tables.titles import Line
from torchheat.io.tables.units import find_unit, unit_of
from torchheat.io.tables.wanted import Wanted
from torchheat.io.tables.wide import read_wide
from torchheat.io.wording import NotFound, listed

_COLUMN_ADVICE = (
    'give each sensor\'s heading, or "Col 2" and so on, as `column` in the sensor table'
)
_LONG_STARTS = 4  # blocks tried as a long table, each of which takes a pass over the file


def in_block(
    rows: Sequence[Sequence[str]],
    grid: Callable[[int], Grid],
    wanted: Wanted,
    notes: list[str],
    spaced: bool,
    elsewhere: Sequence[Line] = (),
) -> Readings | None:
    """`rows` are the first of a table, and `grid(row)` is all of it, with its header at `row`."""
    headings = []
    for start in block_starts(rows):
        heading = heading_over(rows, start, wanted, spaced=spaced)
        if len(heading.columns) == len(wanted.fields):
            return read_wide(grid(heading.row), heading, wanted, notes, elsewhere)
        headings.append(heading)
    for heading in sorted(headings, key=lambda heading: heading.start)[:_LONG_STARTS]:
        if readings := read_long(grid(heading.row), heading, wanted, notes, elsewhere):
            return readings
    nearest = max(headings, key=lambda heading: len(heading.columns), default=None)
    if nearest and nearest.columns:
        missing = [wanted.layout.fields[f].name for f in wanted.fields if f not in nearest.columns]
        used = {column.place for column in nearest.columns.values()}
        labels = enumerate(rows[nearest.row] if nearest.row >= 0 else ())
        spare = [text for place, text in labels if text and place not in used]
        found = f"; the other columns are {listed(spare)}" if spare else ""
        raise NotFound(f"no column for {listed(missing)}{found}", _COLUMN_ADVICE, found=len(used))
    return None


def is_plain(header: Header, layout: Layout) -> bool:
    """Whether a row names the time, and each sensor once and with nothing else but its unit."""
    readings = (c for c in header.columns.values() if c.quantity in ("temperature", "flux"))
    return not layout.missing(header.columns) and all(
        c.twin is None and (not c.unit or find_unit(c.unit, c.quantity)) for c in readings
    )


def plain_heading(grid: Grid, header: Header) -> Heading:
    start, width = first_row(grid, header.row, header.columns[0].place), len(header.labels)
    lower = ([*grid.row(row), *[""] * width][:width] for row in range(header.row + 1, start))
    levels = [[label.strip() for label in header.labels], *lower]
    return Heading(header.row, start, header.columns, levels, width)


def lacking(header: Header, wanted: Wanted) -> NotFound:
    found = len(header.columns.keys() & {0, *wanted.fields})
    lacks_temperature = any(f not in header.columns for f in range(1, 1 + len(wanted.sensors)))
    if not wanted.layout.missing(header.columns):  # so a column is doubled, or in another unit
        refuse_twins(header.columns, wanted.layout, [])
        for column in (header.columns[field] for field in wanted.fields):
            unit_of(column.unit, column.quantity, column=column.label)
    advice = _COLUMN_ADVICE if lacks_temperature else ""
    return NotFound(str(no_header(header.labels, wanted.layout)), advice, found=found)


def nearest_miss(misses: Sequence[NotFound]) -> NotFound:
    return max(misses, key=lambda miss: miss.found)
