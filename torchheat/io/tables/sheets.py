"""The record on the sheets of a workbook."""

from collections.abc import Iterable, Sequence
from functools import partial

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.tables.channels import Readings
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.search import in_block, is_plain, lacking, nearest_miss, plain_heading
from torchheat.io.tables.table import Header, find_header
from torchheat.io.tables.titles import Line
from torchheat.io.tables.wanted import Wanted
from torchheat.io.tables.wide import read_wide
from torchheat.io.wording import Ambiguous, NotFound, listed, quoted

_SHEET_ROWS = (
    400  # looked through for a block: a row of settings for each of a few hundred channels
)


def search_workbook(data: bytes, wanted: Wanted, notes: list[str]) -> tuple[Readings, str, str]:
    """The readings in a workbook, and where they are in words."""
    from torchheat.io.tables.workbook import read_sheets

    readings, name = search_sheets(list(read_sheets(data)), wanted, notes)
    return readings, f"workbook, sheet {quoted(name)}", ""


def search_sheets(
    sheets: Sequence[tuple[str, Grid]], wanted: Wanted, notes: list[str]
) -> tuple[Readings, str]:
    """The readings on the one sheet that has them, and its name."""
    if not sheets:
        raise InputError("the workbook is empty")
    names, chosen = [name for name, _ in sheets], wanted.options.sheet
    heads = {n: list(map(g.row, range(min(len(g.count), _SHEET_ROWS)))) for n, g in sheets}
    sheets = [sheet for sheet in sheets if sheet[0] == chosen] or sheets
    headers = {name: _sheet_header(grid, wanted) for name, grid in sheets}
    plain = [sheet for sheet in sheets if is_plain(headers[sheet[0]], wanted.layout)]
    found, misses = {}, []
    for name, grid in plain or sheets:
        # A sheet of settings, which has no block of numbers, may state the units.
        others = [other for other in names if other != name and len(heads[other]) < _SHEET_ROWS]
        others = [
            other
            for other in others
            if not is_plain(_rows_header(heads[other], wanted), wanted.layout)
        ]
        elsewhere = [Line(f"sheet {quoted(o)}", cells) for o in others for cells in heads[o]]
        try:
            own: list[str] = []
            if plain:
                heading = plain_heading(grid, headers[name])
                found[name] = read_wide(grid, heading, wanted, own, elsewhere), own
            else:
                readings = in_block(
                    heads[name], partial(_whole, grid), wanted, own, False, elsewhere
                )
                found |= {name: (readings, own)} if readings else {}
        except NotFound as miss:
            misses.append(miss)
    if len(found) > 1:
        raise Ambiguous(
            f"the sheets {listed(list(found))} all have the columns; keep one, or hide the others",
            "or name one as `sheet` in [record]",
        )
    if not found:
        raise nearest_miss([*misses, *(lacking(header, wanted) for header in headers.values())])
    [(name, (readings, own))] = found.items()
    notes += own
    return readings, name


def _sheet_header(grid: Grid, wanted: Wanted) -> Header:
    return _rows_header(map(grid.row, range(min(len(grid.count), limits.TITLE_LINES))), wanted)


def _rows_header(rows: Iterable[list[str]], wanted: Wanted) -> Header:
    return find_header(((row, "", cells) for row, cells in enumerate(rows)), wanted.layout)


def _whole(grid: Grid, header: int) -> Grid:
    return grid
