"""The small tables that a setup names, and cavity boundaries, as arrays in SI units."""

from pathlib import Path

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.source import kind_of, read_bytes
from torchheat.io.tables.cells import refusal
from torchheat.io.tables.header import Field, Layout
from torchheat.io.tables.log import TIME_NAMES
from torchheat.io.tables.readings import refuse_mixed
from torchheat.io.tables.rows import stray_text
from torchheat.io.tables.table import Table, read_sheet_table, read_text_table
from torchheat.io.tables.units import unit_of
from torchheat.io.wording import naming, quoted

_AXIS_NAMES = ("{} position", "position {}", "{} pos", "pos {}", "{} coordinate", "{} coord")
_X, _Y, _Z = (
    Field(axis, "length", tuple(form.format(axis) for form in _AXIS_NAMES), required=axis != "z")
    for axis in "xyz"
)
_NAME = Field("name", "text", ("sensor", "sensor name", "label", "channel", "tag", "id"))
_OUTLINE = Layout(_X, _Y, _Z, bare=[(0, 1), (0, 1, 2)])
_SENSORS = Layout(_X, _Y, _NAME, bare=[(2, 0, 1)])
_PATTERN = Layout(_X, _Y, Field("weight", "weight", ("weights", "intensity")), bare=[(0, 1, 2)])
_HISTORY = Layout(
    Field("time", "time", TIME_NAMES), Field("flux", "flux", ("heat flux",)), bare=[(0, 1)]
)
_BOUNDARY = Layout(_X, _Y, Field("cavity", "text", required=False), bare=[(0, 1)])


def read_outline(path: Path) -> np.ndarray:
    """(point, 2) positions around the surface."""
    with naming(path):
        table = _table(path, _OUTLINE)
        points = _finite(table, 2)
        if 2 in table.columns:
            depth = table.numbers([2, 0])[0]
            if np.ptp(np.nan_to_num(depth[:, 0])) > 1e-3 * np.ptp(depth[:, 1]):
                raise InputError("the third coordinate varies; give a section in the x-y plane")
        return points


def read_sensors(path: Path) -> tuple[tuple[str, ...], np.ndarray]:
    """The sensors' names and their (sensor, 2) positions."""
    with naming(path):
        table = _table(path, _SENSORS)
        grid, column = table.grid, table.columns[2]
        limits.check_size(len(table.rows), limits.SENSORS, "sensors")
        for row in table.remarks:
            name, x = grid.cell(row, column.place), grid.cell(row, table.columns[0].place)
            if not x and name.isascii() and " " not in name and any(map(str.isdigit, name)):
                raise InputError(f"{grid.place(row)}: sensor {quoted(name)} has no position")
        points = _finite(table, 2)
        first: dict[str, int] = {}
        for index, row in enumerate(table.rows.tolist()):
            if not (name := " ".join(grid.cell(row, column.place).split())):
                raise InputError(f"{grid.place(row)}: the sensor has no name")
            if (points[first.setdefault(name, index)] != points[index]).any():
                raise InputError(f"{grid.place(row)}: a second sensor is named {quoted(name)}")
        return tuple(first), points[list(first.values())]


def read_pattern(path: Path) -> np.ndarray:
    """(point, 3) positions and weights."""
    with naming(path):
        return _finite(_table(path, _PATTERN), 3)


def read_history(path: Path) -> np.ndarray:
    """(row, 2) times and fluxes."""
    with naming(path):
        return _finite(_table(path, _HISTORY), 2)


def read_boundary(path: Path) -> np.ndarray:
    """(cavity, point, 2) positions. A cavity with fewer points repeats its last one."""
    with naming(path):
        table = _table(path, _BOUNDARY)
        points = _finite(table, 2)
        cavities: dict[str, list[int]] = {}
        label = ""
        for index, row in enumerate(table.rows.tolist()):
            if 2 in table.columns:  # an empty cell continues the cavity above
                label = table.grid.cell(row, table.columns[2].place).removesuffix(".0") or label
            cavities.setdefault(label, []).append(index)
        for label, members in cavities.items():
            if len(members) < 3:
                which = f"cavity {quoted(label)}" if label else "the cavity"
                raise InputError(f"{which} needs at least 3 points, and has {len(members)}")
        most = max(map(len, cavities.values()))
        limits.check_size(most * len(cavities), limits.ROWS, "points")
        return np.stack([points[np.pad(m, (0, most - len(m)), "edge")] for m in cavities.values()])


def _table(path: Path, layout: Layout) -> Table:
    data = read_bytes(path, limit=limits.FILE_BYTES)
    if (kind := kind_of(data)) == "arrays":
        raise InputError("only records can be NPZ files; save this table as CSV or xlsx")
    return (read_text_table if kind == "text" else read_sheet_table)(data, layout)


def _finite(table: Table, count: int) -> np.ndarray:
    """The first `count` fields, which must have a number in every row."""
    columns = [table.columns[field] for field in range(count)]
    for row in table.remarks:
        if table.rows[0] < row < table.rows[-1]:
            raise stray_text(table.grid, row)
    values, units = table.numbers(range(count))
    for row, field in np.argwhere(~(np.abs(values) < 1e30))[:1]:
        problem = "is not a finite number; every row needs one"
        raise refusal(table.grid, int(table.rows[row]), columns[field], problem)
    refuse_mixed(columns, units)
    pairs = zip(columns, units, strict=True)
    return values * [unit_of(unit, c.quantity, column=c.label).scale for c, unit in pairs]
