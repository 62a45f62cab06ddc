"""The small tables that a setup names, and cavity boundaries, as arrays in SI units."""

from pathlib import Path

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.axes import Axes
from torchheat.io.point_table import finite, layouts, positions, table_of
from torchheat.io.tables.header import Field, Layout
from torchheat.io.tables.log import TIME_NAMES
from torchheat.io.wording import naming, quoted

_NAME = Field("name", "text", ("sensor", "sensor name", "label", "channel", "tag", "id"))
_OWN = 3  # the number of a table's first field after its coordinates
_OUTLINE = layouts(bare=[(0, 1), (0, 1, 2)])
_SENSORS = layouts(_NAME, Field("column", "text", required=False), bare=[(_OWN, 0, 1)])
_PATTERN = layouts(Field("weight", "weight", ("weights", "intensity")), bare=[(0, 1, _OWN)])
_BOUNDARY = layouts(Field("cavity", "text", required=False), bare=[(0, 1)])
_HISTORY = Layout(
    Field("time", "time", TIME_NAMES), Field("flux", "flux", ("heat flux",)), bare=[(0, 1)]
)


def read_outline(path: Path, axes: Axes | None = None) -> np.ndarray:
    """(point, 2) positions around the surface, in the coordinate plane that they lie in."""
    with naming(path):
        return positions(*table_of(path, _OUTLINE), path, axes, flat=True)


def read_sensors(path: Path, axes: Axes | None = None) -> tuple[tuple[str, ...], np.ndarray]:
    """The sensors' names and their (sensor, 2) positions."""
    with naming(path):
        table, plane = table_of(path, _SENSORS)
        grid, column = table.grid, table.columns[_OWN]
        limits.check_size(len(table.rows), limits.SENSORS, "sensors")
        for row in table.remarks:
            name, x = grid.cell(row, column.place), grid.cell(row, table.columns[0].place)
            if not x and name.isascii() and " " not in name and any(map(str.isdigit, name)):
                raise InputError(f"{grid.place(row)}: sensor {quoted(name)} has no position")
        points = positions(table, plane, path, axes, flat=False)
        first: dict[str, int] = {}
        for index, row in enumerate(table.rows.tolist()):
            if not (name := " ".join(grid.cell(row, column.place).split())):
                raise InputError(f"{grid.place(row)}: the sensor has no name")
            if (points[first.setdefault(name, index)] != points[index]).any():
                raise InputError(f"{grid.place(row)}: a second sensor is named {quoted(name)}")
        return tuple(first), points[list(first.values())]


def read_sensor_columns(path: Path) -> tuple[str, ...]:
    """The heading that each sensor has in the records, or "". Empty if the table gives none."""
    with naming(path):
        table = table_of(path, _SENSORS)[0]
    if _OWN + 1 not in table.columns:
        return ()
    columns: dict[str, str] = {}
    for row in table.rows.tolist():
        name, column = (
            " ".join(table.grid.cell(row, table.columns[i].place).split()) for i in (_OWN, _OWN + 1)
        )
        columns.setdefault(name, column)
    return tuple(columns.values()) if any(columns.values()) else ()


def read_pattern(path: Path, axes: Axes | None = None) -> np.ndarray:
    """(point, 3) positions and weights."""
    with naming(path):
        table, plane = table_of(path, _PATTERN)
        return np.c_[positions(table, plane, path, axes, flat=False), finite(table, [_OWN])[0]]


def read_history(path: Path) -> np.ndarray:
    """(row, 2) times and fluxes."""
    with naming(path):
        return finite(table_of(path, [_HISTORY])[0], [0, 1])[0]


def read_boundary(path: Path, axes: Axes | None = None) -> np.ndarray:
    """(cavity, point, 2) positions. A cavity with fewer points repeats its last one."""
    with naming(path):
        table, plane = table_of(path, _BOUNDARY)
        points = positions(table, plane, path, axes, flat=False)
        cavities: dict[str, list[int]] = {}
        label = ""
        for index, row in enumerate(table.rows.tolist()):
            if _OWN in table.columns:  # an empty cell continues the cavity above
                label = table.grid.cell(row, table.columns[_OWN].place).removesuffix(".0") or label
            cavities.setdefault(label, []).append(index)
        for label, members in cavities.items():
            if len(members) < 3:
                which = f"cavity {quoted(label)}" if label else "the cavity"
                raise InputError(f"{which} needs at least 3 points, and has {len(members)}")
        most = max(map(len, cavities.values()))
        limits.check_size(most * len(cavities), limits.ROWS, "points")
        return np.stack([points[np.pad(m, (0, most - len(m)), "edge")] for m in cavities.values()])
