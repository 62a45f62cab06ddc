"""A record's time column, whether it holds numbers or stamps."""

import re

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.cells import read_columns, refusal
from torchheat.io.tables.elapsed import Refuse, from_numbers, from_stamps
from torchheat.io.tables.header import Column
from torchheat.io.tables.stamps import LONGEST, Stamps, split_stamps
from torchheat.io.tables.table import Table
from torchheat.io.wording import quoted

_STAMP = re.compile(r"\d:\d|\d[-/]\w+[-/]\d|\d\.\d\d?\.\d|^20\d{6}[T_ -]?\d{6}(?!\d)|[a-z]{3} \d")


def holds_stamps(table: Table, column: Column) -> bool:
    """Whether most of a few cells of the column look like a clock or a date."""
    sample = table.rows[:: max(1, len(table.rows) // 4)].tolist()
    cells = [cell for row in sample if (cell := table.grid.cell(row, column.place))]
    return 2 * sum(bool(_STAMP.search(cell[:LONGEST])) for cell in cells) > len(cells)


def stamp_column(
    table: Table, column: Column, date: Column | None, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """(row,) seconds, NaN for an empty cell, and whether they count from an arbitrary moment."""
    stamps, refuse = _split(table, table.rows, column)
    given = np.flatnonzero(~np.isnan(stamps.clock) | ~np.isnan(stamps.date[:, 0]))
    if not len(given):
        raise refuse(0, "is not a time or a date")
    stamps = Stamps(*(field[given] for field in stamps))
    if date is not None and np.isnan(stamps.date).all():
        days, refuse_date = _dates(table, table.rows[given], date)
        if not np.isnan(days.date[0, 0]):
            stamps = stamps._replace(date=days.date, month=days.month)
            return _spaced(len(table.rows), given, stamps, column.unit, refuse_date, notes)
    return _spaced(
        len(table.rows),
        given,
        stamps,
        column.unit,
        lambda i, why: refuse(int(given[i]), why),
        notes,
    )


def stamp_array(array: np.ndarray, column: Column, notes: list[str]) -> tuple[np.ndarray, bool]:
    """The same for an array of NumPy dates, durations or strings."""
    if array.dtype.kind in "Mm":
        known = array[~np.isnat(array)]
        zero = known.min() if array.dtype.kind == "M" and len(known) else np.zeros((), array.dtype)
        try:
            return (array - zero) / np.timedelta64(1, "s"), array.dtype.kind == "M"
        except (TypeError, OverflowError):
            raise InputError(f"array {quoted(column.label)}: cannot read {array.dtype}") from None

    def refuse(row: int, problem: str) -> InputError:
        return InputError(f"array {quoted(column.label)}: {quoted(str(array[row]))} {problem}")

    text = np.char.encode(array, errors="replace") if array.dtype.kind == "U" else array
    chars = np.char.strip(text).astype(f"S{LONGEST + 1}").view(np.uint8).reshape(len(array), -1)
    stamps = split_stamps(chars, refuse)
    if (empty := np.isnan(stamps.clock) & np.isnan(stamps.date[:, 0])).any():
        raise refuse(int(empty.argmax()), "is not a time or a date")
    return from_stamps(stamps, column.unit, refuse, notes)


def number_column(
    values: np.ndarray, unit: str, column: Column, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """The same for numbers in a unit."""
    given = np.isfinite(values)
    seconds, stamped = np.full(len(values), np.nan), False
    if given.any():
        seconds[given], stamped = from_numbers(values[given], unit, column.label, notes)
    return seconds, stamped


def _dates(table: Table, rows: np.ndarray, column: Column) -> tuple[Stamps, Refuse]:
    """A column of dates, which Excel may have left as its serial numbers."""
    if not re.fullmatch(r"\d{5}(\.0*)?", table.grid.cell(rows[0], column.place)):
        return _split(table, rows, column)

    def refuse(row: int, problem: str) -> InputError:
        return refusal(table.grid, int(rows[row]), column, problem)

    serial = read_columns(table.grid, rows, [column])[0][:, 0]
    if (wrong := ~((serial >= 1e4) & (serial < 1e5))).any():
        raise refuse(int(wrong.argmax()), "is not a date")
    days = np.datetime64("1899-12-30") + serial.astype("m8[D]")
    return split_stamps(days.astype("S10").view(np.uint8).reshape(-1, 10), refuse), refuse


def _split(table: Table, rows: np.ndarray, column: Column) -> tuple[Stamps, Refuse]:
    def refuse(row: int, problem: str) -> InputError:
        return refusal(table.grid, int(rows[row]), column, problem)

    ends, lengths = (span[:, 0] for span in table.grid.spans(rows, np.array([column.place])))
    if lengths.max() > LONGEST:
        raise refuse(int((lengths > LONGEST).argmax()), "is not a time or a date")
    chars = table.grid.strings(ends, lengths, width=max(1, int(lengths.max())))
    return split_stamps(chars, refuse), refuse


def _spaced(
    size: int, given: np.ndarray, stamps: Stamps, unit: str, refuse: Refuse, notes: list[str]
) -> tuple[np.ndarray, bool]:
    seconds = np.full(size, np.nan)
    seconds[given], stamped = from_stamps(stamps, unit, refuse, notes)
    return seconds, stamped
