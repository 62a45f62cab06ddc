"""Sensors' readings in °C and W/m², without the numbers that loggers write for an overflow."""

from collections.abc import Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.header import Column
from torchheat.io.tables.units import unit_of
from torchheat.io.wording import quoted

_NINES = (9999.0, 9999.9, 9999.99, 9999.999, 99999.0, 99999.9, 99999.99, 999999.0, 9999999.0)
_FULL_SCALE = (3276.7, 3276.8, 32767.0, 32768.0, 65535.0, 6999.0, 7999.0, 8888.0, 88888.0)
_OVERFLOW = {
    "temperature": [sign * n for n in _NINES + _FULL_SCALE for sign in (1, -1)]
    + [-999.0, -999.9, -999.99],
    # A flux of 9999 W/m² is an ordinary one.
    "flux": [-n for n in _NINES],
}
_HUGE = {"temperature": 1e6, "flux": 1e20}


def to_si(values: np.ndarray, columns: Sequence[Column], units: Sequence[str]) -> np.ndarray:
    """Convert (row, column) readings, in place where possible."""
    values = np.ascontiguousarray(values)
    suspect = (values.max(), -values.min())
    if not max(suspect) < 999 or np.isnan(suspect[0]):
        for quantity, marks in _OVERFLOW.items():
            own = np.array([column.quantity == quantity for column in columns])
            if own.any():
                large = np.nonzero(((values >= 999) | (values <= -999)) & own)
                found = values[large]
                overflow = np.isin(found, marks) | (np.abs(found) >= _HUGE[quantity])
                values[large] = np.where(overflow, np.nan, found)
    if any(units):
        refuse_mixed(columns, units)
        pairs = zip(columns, units, strict=True)
        scale, shift = np.array([unit_of(u, c.quantity, column=c.label) for c, u in pairs]).T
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
            raise InputError(
                f"column {quoted(column.label)} is in {unit}, but "
                f"{quoted(plain[column.quantity].label)} has no unit; give each column its unit"
            )
