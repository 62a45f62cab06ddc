"""A logger's file as arrays: seconds, °C and W/m², whatever its format."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.source import kind_of, read_bytes
from torchheat.io.tables.header import Column, Field, Layout, key
from torchheat.io.tables.ordering import in_order
from torchheat.io.tables.readings import to_si
from torchheat.io.tables.table import Table, read_sheet_table, read_text_table
from torchheat.io.tables.time_column import (
    holds_stamps,
    number_column,
    stamp_array,
    stamp_column,
)
from torchheat.io.wording import counted, naming

TIME_NAMES = (
    *("times", "elapsed time", "elapsed", "time elapsed", "relative time", "rel time", "rel. time"),
    *("test time", "run time", "runtime", "zeit", "temps", "tiempo", "tempo", "tijd", "tid"),
    *("czas", "čas", "время", "时间", "時間", "시간", "t", "timestamp", "time stamp", "datetime"),
    *("date time", "date/time", "date / time", "date&time", "date & time", "date and time"),
    *("time of day", "clock", "uhrzeit", "zeitstempel", "heure", "hora", "時刻", "x value"),
)
_DATE_NAMES = ("date", "datum", "fecha", "дата", "日期", "日付")
_FLUX_NAMES = ("{} flux", "{} heat flux", "flux {}")


class Log(NamedTuple):
    """(row,) time, and (row, sensor) temperature and flux."""

    time: np.ndarray
    temperature: np.ndarray
    flux: np.ndarray | None
    stamped: bool
    notes: tuple[str, ...]


class _Rows(NamedTuple):
    """A file's rows as they come, in the file's units. `place` names one of them."""

    time: np.ndarray
    stamped: bool
    values: np.ndarray
    columns: list[Column]
    units: list[str]
    place: Callable[[int], str]


def read_log(path: Path, sensors: Sequence[str], *, with_flux: bool = False) -> Log:
    """Read the columns of these sensors, in their order."""
    layout, notes = _layout(tuple(sensors), with_flux), list[str]()
    with naming(path):
        data = read_bytes(path, limit=limits.FILE_BYTES)
        if (kind := kind_of(data)) == "arrays":
            rows = _array_rows(data, layout, sensors, notes)
        else:
            read_table = read_text_table if kind == "text" else read_sheet_table
            rows = _table_rows(read_table(data, layout), layout, notes)
        del data
        time, values = rows.time, to_si(rows.values, rows.columns, rows.units)
        timed = np.flatnonzero(~np.isnan(time))
        if len(timed) < 2:
            raise InputError(f"expected rows at two or more times, found {len(timed)}")
        if len(timed) < len(time):
            first = rows.place(int(np.isnan(time).argmax()))
            notes.append(
                f"{counted(len(time) - len(timed), 'row')} with no time left out ({first})."
            )
            time, values = time[timed], values[timed]
        time, values, spread = in_order(time, values, lambda i: rows.place(int(timed[i])), notes)
    stamped = rows.stamped or spread
    return Log(
        time - time[0] if stamped else time,
        np.ascontiguousarray(values[:, : len(sensors)]),
        np.ascontiguousarray(values[:, len(sensors) :]) if with_flux else None,
        stamped,
        tuple(notes),
    )


@lru_cache(maxsize=8)
def _layout(sensors: tuple[str, ...], with_flux: bool) -> Layout:
    """The time, each sensor's temperature, each one's flux, and last the optional date."""
    taken = set(map(key, sensors))
    time = tuple(name for name in TIME_NAMES + _DATE_NAMES if key(name) not in taken)
    fluxes = [[form.format(name) for form in _FLUX_NAMES] for name in sensors if with_flux]
    return Layout(
        Field("time", "time", time),
        *(Field(name, "temperature") for name in sensors),
        *(Field(names[0], "flux", tuple(names[1:])) for names in fluxes),
        Field("the date", "text", _DATE_NAMES, required=False),
    )


def _table_rows(table: Table, layout: Layout, notes: list[str]) -> _Rows:
    grid, clock, date = table.grid, table.columns[0], len(layout.fields) - 1
    notes += table.notes
    if remarks := [row for row in table.remarks if row > table.rows[0]]:
        notes.append(f"{counted(len(remarks), 'row')} of text left out ({grid.place(remarks[0])}).")
    if holds_stamps(table, clock):
        time, stamped = stamp_column(table, clock, table.columns.get(date), notes)
        values, units = table.numbers(range(1, date))
    else:
        values, units = table.numbers(range(date))
        time, stamped = number_column(values[:, 0], units[0], clock, notes)
        values, units = values[:, 1:], units[1:]
    # A logger that is stopped in mid-line leaves a number with its last digits missing.
    if len(table.rows) > 2 and grid.count[table.rows[-1]] < grid.count[table.rows[-3:-1]].min():
        cut = grid.count[table.rows[-1]] - 1
        values[-1, [table.columns[field].place == cut for field in range(1, date)]] = np.nan
        if clock.place == cut:
            time[-1] = np.nan
    columns = [table.columns[field] for field in range(1, date)]
    return _Rows(time, stamped, values, columns, units, lambda i: grid.place(int(table.rows[i])))


def _array_rows(data: bytes, layout: Layout, sensors: Sequence[str], notes: list[str]) -> _Rows:
    from torchheat.io.tables.arrays import read_arrays

    found, arrays = read_arrays(data, layout, sensors, notes)
    if not len(arrays[0]):
        raise InputError("the arrays are empty")
    with np.errstate(all="ignore"):
        if arrays[0].dtype.kind in "fiu":
            time, stamped = number_column(arrays[0].astype(float), found[0].unit, found[0], notes)
        else:
            time, stamped = stamp_array(arrays[0], found[0], notes)
        values = np.stack([arrays[field].astype(float) for field in range(1, len(found))], axis=1)
    columns = [found[field] for field in range(1, len(found))]
    return _Rows(time, stamped, values, columns, [c.unit for c in columns], lambda i: f"index {i}")
