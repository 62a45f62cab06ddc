"""A table of points: its coordinates in any plane, and its numbers in SI units."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.axes import PLANES, Axes, in_plane, plane_of
from torchheat.io.source import kind_of, read_bytes
from torchheat.io.tables.cells import refusal
from torchheat.io.tables.header import Field, Layout
from torchheat.io.tables.readings import refuse_mixed
from torchheat.io.tables.rows import stray_text
from torchheat.io.tables.table import Table, read_sheet_table, read_text_table
from torchheat.io.tables.units import unit_of

_AXIS_NAMES = ("{} position", "position {}", "{} pos", "pos {}", "{} coordinate", "{} coord")
_ACROSS = 2  # the number of the field for the coordinate that is not in the plane
_LARGEST = 1e30  # beyond any length, time or flux; loggers write such numbers for "none"


def layouts(*fields: Field, bare: Sequence[tuple[int, ...]]) -> list[Layout]:
    """A layout for each plane: its two axes, the third if it is there, and then `fields`."""

    def axis(name: str, plane: str) -> Field:
        return Field(
            name, "length", tuple(form.format(name) for form in _AXIS_NAMES), name in plane
        )

    return [
        Layout(*(axis(name, plane) for name in plane + across), *fields, bare=bare)
        for plane, across in zip(PLANES, "zyx", strict=True)
    ]


def table_of(path: Path, choices: Sequence[Layout]) -> tuple[Table, str]:
    """The table in the first layout that fits, and that layout's plane."""
    data = read_bytes(path, limit=limits.FILE_BYTES)
    if (kind := kind_of(data)) == "arrays":
        raise InputError("only records can be NPZ files; save this table as CSV or xlsx")
    refusals = []
    for layout, plane in zip(choices, PLANES, strict=False):
        try:
            return (read_text_table if kind == "text" else read_sheet_table)(data, layout), plane
        except InputError as error:
            # Another plane helps only a table that lacks a column.
            if not str(error).startswith(("no column for", "no header row")):
                raise
            refusals.append(error)
    raise refusals[0]


def positions(table: Table, plane: str, path: Path, axes: Axes | None, *, flat: bool) -> np.ndarray:
    """(point, 2) in metres. `flat` points set the plane; others may stand off the outline's."""
    axes = axes or Axes()
    points, units = finite(table, [0, 1])
    if _ACROSS in table.columns:
        across = np.nan_to_num(_across(table)) if flat or axes.plane != "xy" else 0 * points[:, 0]
        written = np.c_[table.numbers([0, 1])[0], across]
        plane = plane_of(written) if flat else _likeliest_plane(written, axes.plane)
        if plane != "xy":
            space, units = finite(table, [0, 1, _ACROSS])
            points = in_plane(space, plane)
    if flat:
        axes.plane = axes.plane or plane
    if plane != "xy":
        axes.notes.append(f"{path.name}: its {plane[0]} and {plane[1]} are the section's x and y.")
    return points if any(units) else points * axes.unit_for(path)


def finite(table: Table, fields: Sequence[int]) -> tuple[np.ndarray, list[str]]:
    """Fields that must have a number in every row, in SI units, and the units that they state."""
    columns = [table.columns[field] for field in fields]
    for row in table.remarks:
        if table.rows[0] < row < table.rows[-1]:
            raise stray_text(table.grid, row)
    values, units = table.numbers(fields)
    for row, field in np.argwhere(~(np.abs(values) < _LARGEST))[:1]:
        problem = "is not a finite number; every row needs one"
        raise refusal(table.grid, int(table.rows[row]), columns[field], problem)
    refuse_mixed(columns, units)
    pairs = zip(columns, units, strict=True)
    return values * [unit_of(unit, c.quantity, column=c.label).scale for c, unit in pairs], units


def _across(table: Table) -> np.ndarray:
    try:
        return table.numbers([_ACROSS])[0][:, 0]
    except InputError:  # a column of remarks that happens to be headed z
        return np.zeros(len(table.rows))


def _likeliest_plane(points: np.ndarray, outline: str | None) -> str:
    """Sensors may stand at any place along the part, so the outline's plane is preferred."""
    x, y, z = np.ptp(points, axis=0) > 0
    if outline:
        return "xy" if x and y and not z else outline
    # With no outline's file the part is centred, and its surface never runs along an axis.
    return "xz" if z and not points[:, 1].any() else "yz" if z and not points[:, 0].any() else "xy"
