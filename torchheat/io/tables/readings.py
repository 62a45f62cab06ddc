"""Sensors' readings in °C and W/m², without the numbers that loggers write for an overflow."""

from collections.abc import Sequence

import numpy as np

from torchheat.io.tables.channels import Readings
from torchheat.io.tables.header import Column
from torchheat.io.tables.units import find_unit, settled_unit, unit_of
from torchheat.io.wording import Ambiguous, quoted
from torchheat.setups.reading import RecordOptions

# What loggers write for an open or overloaded channel: all nines, or the end of a binary range.
_NINES = (9999.0, 9999.9, 9999.99, 9999.999, 99999.0, 99999.9, 99999.99, 999999.0, 9999999.0)
_FULL_SCALE = (3276.7, 3276.8, 32767.0, 32768.0, 65535.0, 6999.0, 7999.0, 8888.0, 88888.0)
_OVERFLOW = {
    "temperature": [sign * n for n in _NINES + _FULL_SCALE for sign in (1, -1)]
    + [-999.0, -999.9, -999.99],
    # A flux of 9999 W/m² is an ordinary one.
    "flux": [-n for n in _NINES],
}
_HUGE = {"temperature": 1e6, "flux": 1e20}  # no measurement is as large
_LEAST_MARK = 999  # no mark of an overflow is smaller
_ROOM_FAHRENHEIT = 45  # colder than any room in °F, and warmer than any in °C
_ROOM_KELVIN = 200  # likewise for K and °C
_COLDEST = 0.05  # the quantile that stands for the lowest reading, above any dropouts


def settled(readings: Readings, options: RecordOptions, notes: list[str]) -> dict[int, Column]:
    """The columns with the units to convert from: the file's, or else the setup's."""
    given = {
        "time": options.time_unit,
        "temperature": options.temperature_unit,
        "flux": options.flux_unit,
    }
    columns = dict(readings.columns)
    for field, column in columns.items():
        if unit := given[column.quantity]:
            columns[field] = column._replace(unit=settled_unit(column.unit, column.quantity, unit))
            if column.unit and find_unit(column.unit, column.quantity) != find_unit(
                unit, column.quantity
            ):
                used = f"{quoted(columns[field].unit)} was used"
                notes.append(
                    f"The file says {quoted(column.unit)} and the setup {quoted(unit)}; {used}."
                )
        elif field > 0 and not column.unit and (column.doubt or column.hint or column.kelvin):
            columns[field] = _guessed(column, _coolest(readings), notes)
    own = [column for field, column in columns.items() if field > 0]
    if len({column.unit for column in own}) > 1:
        refuse_mixed(own, [column.unit for column in own])
    return columns


def to_si(values: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
    """Convert (row, column) readings, in place where possible."""
    values = np.ascontiguousarray(values)
    suspect = (values.max(initial=0), -values.min(initial=0))
    if not max(suspect) < _LEAST_MARK or np.isnan(suspect[0]):
        for quantity, marks in _OVERFLOW.items():
            own = np.array([column.quantity == quantity for column in columns])
            if own.any():
                large = np.nonzero(((values >= _LEAST_MARK) | (values <= -_LEAST_MARK)) & own)
                found = values[large]
                overflow = np.isin(found, marks) | (np.abs(found) >= _HUGE[quantity])
                values[large] = np.where(overflow, np.nan, found)
    if any(column.unit for column in columns):
        scale, shift = np.array([unit_of(c.unit, c.quantity, column=c.label) for c in columns]).T
        values *= scale
        values += shift
    return values


def refuse_mixed(columns: Sequence[Column], units: Sequence[str]) -> None:
    """A column with no unit, beside one in °F or mm, may be in that unit or in SI."""
    plain = {
        column.quantity: column for column, unit in zip(columns, units, strict=True) if not unit
    }
    for column, unit in zip(columns, units, strict=True):
        scaled = unit_of(unit, column.quantity, column=column.label).scale != 1
        if scaled and column.quantity in plain:
            raise Ambiguous(
                f"column {quoted(column.label)} is in {unit}, but "
                f"{quoted(plain[column.quantity].label)} has no unit; give each column its unit",
                f"or set `{column.quantity}_unit` in [record]",
            )


def _coolest(readings: Readings) -> float:
    """A low reading of the first sensor, such as one from before the heating."""
    series = next(series for series in readings.series if 1 in series.fields)
    values = series.values[:, series.fields.index(1)]
    return (
        float(np.quantile(values[np.isfinite(values)], _COLDEST))
        if np.isfinite(values).any()
        else 0
    )


def _guessed(column: Column, coolest: float, notes: list[str]) -> Column:
    """A temperature with no unit, in a file that gives some reason to doubt °C."""
    if column.quantity != "temperature":
        return column
    if column.doubt or (column.hint and coolest >= _ROOM_FAHRENHEIT):
        cause = column.doubt or f"{column.hint}, but the temperatures have no unit"
        raise Ambiguous(cause, "set `temperature_unit` in [record]")
    if column.hint:
        notes.append(f"The temperatures were taken to be in °C, though {column.hint}.")
    return column._replace(unit="K") if column.kelvin and coolest >= _ROOM_KELVIN else column
