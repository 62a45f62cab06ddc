"""The times in a record's columns or arrays, whether they are numbers or stamps."""

import re
from collections.abc import Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.cells import read_columns, refusal
from torchheat.io.tables.clocks import Clock
from torchheat.io.tables.elapsed import Refuse, from_numbers, from_stamps
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Column
from torchheat.io.tables.stamps import LONGEST, Stamps, looks_stamped, split_stamps
from torchheat.io.tables.units import settled_unit, unit_of
from torchheat.io.wording import quoted
from torchheat.setups.reading import RecordOptions

Times = tuple[
    np.ndarray, bool
]  # seconds, NaN where there are none; whether their zero is arbitrary


def holds_stamps(grid: Grid, rows: np.ndarray, column: Column) -> bool:
    """Whether most of a few cells of the column look like a clock or a date."""
    sample = rows[:: max(1, len(rows) // 4)].tolist()
    cells = [cell for row in sample if (cell := grid.cell(row, column.place))]
    return 2 * sum(map(looks_stamped, cells)) > len(cells)


def stamp_columns(
    grid: Grid, rows: np.ndarray, clocks: Sequence[Clock], options: RecordOptions, notes: list[str]
) -> Times:
    """(clock, row) times, which share their zero."""
    parts, given, refusals = zip(*(_stamps(grid, rows, clock) for clock in clocks), strict=True)
    ends = np.cumsum([len(own) for own in given])

    def refuse(index: int, problem: str) -> InputError:
        clock = int(np.searchsorted(ends, index, side="right"))
        return refusals[clock](index - ends[clock] + len(given[clock]), problem)

    stamps = Stamps(*map(np.concatenate, zip(*parts, strict=True)))
    unit = options.time_unit or ""
    unit = (
        unit if ":" in unit and ":" not in clocks[0].column.unit else clocks[0].column.unit or unit
    )
    joined, stamped = from_stamps(stamps, unit, options.date_order, refuse, notes)
    seconds = np.full((len(clocks), len(rows)), np.nan)
    for clock, own in enumerate(np.split(joined, ends[:-1])):
        seconds[clock, given[clock]] = own
    return seconds, stamped


def stamp_array(
    array: np.ndarray, column: Column, options: RecordOptions, notes: list[str]
) -> Times:
    """The same for a (row,) array of NumPy dates, durations or strings."""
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
    unit = column.unit or options.time_unit or ""
    return from_stamps(stamps, unit, options.date_order, refuse, notes)


def number_columns(
    values: Sequence[np.ndarray],
    columns: Sequence[Column],
    options: RecordOptions,
    notes: list[str],
) -> Times:
    """The same for columns of numbers, joined end to end."""
    units = [settled_unit(column.unit, "time", options.time_unit) for column in columns]
    stated = next(filter(None, units), "")
    if len({unit or stated for unit in units}) > 1:
        pairs = zip(units, columns, strict=True)
        scales = [unit_of(unit or stated, "time", column=c.label).scale for unit, c in pairs]
        values, stated = [own * scale for own, scale in zip(values, scales, strict=True)], "s"
    joined = np.concatenate(values)
    given = np.isfinite(joined)
    if len(joined) and given.all():
        return from_numbers(joined, stated, columns[0].label, notes)
    seconds, stamped = np.full(len(joined), np.nan), False
    if given.any():
        seconds[given], stamped = from_numbers(joined[given], stated, columns[0].label, notes)
    return seconds, stamped


def _stamps(grid: Grid, rows: np.ndarray, clock: Clock) -> tuple[Stamps, np.ndarray, Refuse]:
    """The stamps that a clock has, which of the rows have them, and the refusal of one."""
    stamps, refuse = _split(grid, rows, clock.column)
    given = np.flatnonzero(~np.isnan(stamps.clock) | ~np.isnan(stamps.date[:, 0]))
    if not len(given):
        raise refuse(0, "is not a time or a date")
    stamps, rows = Stamps(*(field[given] for field in stamps)), rows[given]
    if clock.fraction and not stamps.fraction.any():
        scale = unit_of(clock.fraction.unit, "time", column=clock.fraction.label).scale
        # A fraction such as 0.500 is never five hundred.
        column = clock.fraction._replace(quantity="temperature")
        fraction = np.nan_to_num(read_columns(grid, rows, [column])[0][:, 0]) * scale
        if ((fraction >= 0) & (fraction < 1)).all():  # or else it is an elapsed time
            stamps = stamps._replace(clock=stamps.clock + fraction)
    if clock.date is not None and np.isnan(stamps.date).all():
        days, refuse_date = _dates(grid, rows, clock.date)
        if not np.isnan(days.date[0, 0]):
            return stamps._replace(date=days.date, month=days.month), given, refuse_date
    return stamps, given, lambda index, problem: refuse(int(given[index]), problem)


def _dates(grid: Grid, rows: np.ndarray, column: Column) -> tuple[Stamps, Refuse]:
    """A column of dates, which Excel may have left as its serial numbers."""
    if not re.fullmatch(r"\d{5}(\.0*)?", grid.cell(rows[0], column.place)):
        return _split(grid, rows, column)

    def refuse(row: int, problem: str) -> InputError:
        return refusal(grid, int(rows[row]), column, problem)

    serial = read_columns(grid, rows, [column])[0][:, 0]
    if (wrong := ~((serial >= 1e4) & (serial < 1e5))).any():  # five digits: from 1927 to 2173
        raise refuse(int(wrong.argmax()), "is not a date")
    days = np.datetime64("1899-12-30") + serial.astype("m8[D]")
    return split_stamps(days.astype("S10").view(np.uint8).reshape(-1, 10), refuse), refuse


def _split(grid: Grid, rows: np.ndarray, column: Column) -> tuple[Stamps, Refuse]:
    def refuse(row: int, problem: str) -> InputError:
        return refusal(grid, int(rows[row]), column, problem)

    ends, lengths = (span[:, 0] for span in grid.spans(rows, np.array([column.place])))
    if lengths.max() > LONGEST:
        raise refuse(int((lengths > LONGEST).argmax()), "is not a time or a date")
    chars = grid.strings(ends, lengths, width=max(1, int(lengths.max())))
    return split_stamps(chars, refuse), refuse
