"""A record with a column for each sensor."""

from collections.abc import Callable, Sequence

import numpy as np

from torchheat.io.tables.block import Heading
from torchheat.io.tables.cells import read_columns
from torchheat.io.tables.channels import Readings, Series
from torchheat.io.tables.clocks import Clock, clocks_of
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Column, refuse_twins
from torchheat.io.tables.rows import Rows, check_widths, sort_rows
from torchheat.io.tables.spare import Spare
from torchheat.io.tables.stated_units import unit_column, with_units
from torchheat.io.tables.steps import stated_step
from torchheat.io.tables.time_column import Times, holds_stamps, number_columns, stamp_columns
from torchheat.io.tables.titles import Line
from torchheat.io.tables.wanted import Wanted
from torchheat.io.wording import NotFound, counted, listed, quoted
from torchheat.setups.reading import RecordOptions

# How far numbers may span more or less than the stamps beside them and still be seconds. Stamps
# may be rounded to the second, and any other unit is off by a factor of 60 or more.
_SPANS = (0.5, 2.0)


def read_wide(
    grid: Grid, heading: Heading, wanted: Wanted, notes: list[str], elsewhere: Sequence[Line] = ()
) -> Readings:
    """The readings under a heading that names every sensor."""
    spare, options = Spare(grid, heading, wanted), wanted.options
    by_field = clocks_of(spare)
    clocks = list({clock.column.place: clock for clock in by_field.values()}.values())
    step = None if clocks else _step(spare, elsewhere, notes)
    if len(clocks) == 1 and 0 in heading.columns:
        refuse_twins({0: heading.columns[0]}, wanted.layout, notes)
    fields = list(wanted.fields)
    # Fields below 0 are the sensors' own clocks.
    columns = {-number: clock.column for number, clock in enumerate(clocks)}
    columns |= {field: heading.columns[field] for field in fields}
    rows = data_rows(grid, heading, list(columns.values()), notes)
    columns = stated(grid, heading, rows, columns, notes, elsewhere)
    if len(spare.places) > len(clocks):
        columns |= _beside(spare, rows.data, columns)
    clocks = [clock._replace(column=columns[-number]) for number, clock in enumerate(clocks)]
    stamped = step is not None or holds_stamps(grid, rows.data, columns[0])
    read = fields if stamped else list(columns)
    values, units = read_columns(grid, rows.data, [columns[field] for field in read])
    columns |= {
        f: columns[f]._replace(unit=u)
        for f, u in zip(read, units, strict=True)
        if u != columns[f].unit
    }
    if step is not None:
        times = step[0] * np.arange(len(values))[None]
        columns[0] = Column(-1, step[1], "time", "s")
    elif stamped:
        times, stamped = stamp_columns(grid, rows.data, clocks, options, notes)
        columns[0] = columns[0]._replace(unit="")
    else:
        numbers, values = values[:, : len(clocks)].T, values[:, len(clocks) :]
        own = [columns[-number] for number in range(len(clocks))]
        times, stamped = number_columns(list(numbers), own, options, notes)
        times, stamped = checked(grid, rows.data, clocks[0], (times, stamped), options, notes)
        times = times.reshape(len(clocks), -1)
    _mend(grid, rows.data, columns, times, values, notes)
    place = row_namer(grid, rows.data)
    if len(times) == 1:
        return Readings([Series(times[0], values, fields, place)], stamped, columns)
    series = []
    for time, clock in zip(times, clocks, strict=True):
        members = [f for f in fields if by_field[f].column.place == clock.column.place]
        series.append(Series(time, values[:, np.array(members) - 1], members, place))
    return Readings(series, stamped, columns)


def data_rows(grid: Grid, heading: Heading, columns: list[Column], notes: list[str]) -> Rows:
    """The rows of a block, with notes on those that are short or hold text."""
    rows = sort_rows(grid, heading.start - 1, columns, names=heading.row)
    if grid.values is None:
        needed = 1 + max(column.place for column in columns)
        notes += check_widths(grid, rows.data, heading.width, needed)
    if rows.remarks:
        count, first = counted(len(rows.remarks), "row"), grid.place(rows.remarks[0])
        notes.append(f"{count} of text left out ({first}).")
    return rows


def stated(
    grid: Grid,
    heading: Heading,
    rows: Rows,
    columns: dict[int, Column],
    notes: list[str],
    elsewhere: Sequence[Line],
) -> dict[int, Column]:
    """The columns with the units that any row of text gives them."""
    below = [*range(heading.row + 1, rows.data[0])]
    later = sorted(row for row in rows.remarks + rows.skipped if row > rows.data[0])
    return with_units(grid, columns, heading.row, below, notes, later=later, elsewhere=elsewhere)


def row_namer(grid: Grid, rows: np.ndarray) -> Callable[[int], str]:
    return lambda index: grid.place(int(rows[index]))


def checked(
    grid: Grid,
    rows: np.ndarray,
    clock: Clock,
    times: Times,
    options: RecordOptions,
    notes: list[str],
) -> Times:
    """Times from numbers that have stamps beside them.

    Such numbers count from the logger's start, unless they begin below zero. If they are not
    seconds, the stamps are used.
    """
    if clock.stamps is None or np.isnan(times[0]).all():
        return times
    stamps = stamp_columns(grid, rows, [clock.stamps], options, [])[0][0]
    span, stamped_span = (np.nanmax(time) - np.nanmin(time) for time in (times[0], stamps))
    if not stamped_span or _SPANS[0] < span / stamped_span < _SPANS[1]:
        return times[0], times[1] or bool(np.nanmin(times[0]) >= 0)
    label, other = quoted(clock.column.label), quoted(clock.stamps.column.label)
    notes.append(f"The time was taken from {other}, as {label} does not keep pace with it.")
    return stamps, True


def _step(spare: Spare, elsewhere: Sequence[Line], notes: list[str]) -> tuple[float, str]:
    """The seconds between rows that have no times, and where that is stated."""
    grid, options = spare.grid, spare.wanted.options
    lines = [*map(grid.row, range(spare.heading.start)), *(line.cells for line in elsewhere)]
    step = (options.step, "step in [record]") if options.step else None
    if not options.time and (step := step or stated_step(" ".join(line) for line in lines)):
        notes.append(f"With no times, rows were taken to be {step[0]:g} s apart ({step[1]}).")
        return step
    others = [texts[0] for place in spare.places if (texts := spare.texts(place))]
    found = f"; the other columns are {listed(others)}" if others else ""
    raise NotFound(
        f"no column for {quoted(options.time or 'time')}{found}",
        'in [record], set `time` to its heading or "Col 1", or `step` to the seconds a row',
        found=len(spare.sensors),
    )


def _beside(spare: Spare, rows: np.ndarray, columns: dict[int, Column]) -> dict[int, Column]:
    """The temperatures whose unit has a column: the one after each, or one for all."""
    wanting = {n: c for n, c in columns.items() if c.quantity == "temperature" and not c.unit}
    units = {
        place: unit
        for place in (spare.places if wanting else ())
        if (unit := unit_column(spare.grid, rows, place, (spare.texts(place) or [""])[0]))
    }
    if not units:
        return {}
    shared = next(iter(units.values())) if len(units) == 1 else ""
    # Meters that write the unit first have no such column after their last reading.
    side = 1 if max(c.place for c in wanting.values()) + 1 in units else -1
    return {n: c._replace(unit=units.get(c.place + side, shared)) for n, c in wanting.items()}


def _mend(
    grid: Grid,
    rows: np.ndarray,
    columns: dict[int, Column],
    times: np.ndarray,
    values: np.ndarray,
    notes: list[str],
) -> None:
    """Average each pair of extremes, and drop a number that was cut short; in place."""
    if pairs := {field: c for field, c in columns.items() if c.partner is not None}:
        partners = [c._replace(place=c.partner or 0) for c in pairs.values()]
        places = np.array(list(pairs)) - 1
        values[:, places] = (values[:, places] + read_columns(grid, rows, partners)[0]) / 2
        notes.append("Each reading is the mean of the minimum and the maximum that were logged.")
    # A logger that is stopped in mid-line leaves a number with its last digits missing.
    if len(rows) > 2 and grid.count[rows[-1]] < grid.count[rows[-3:-1]].min():
        for field, column in columns.items():
            if grid.count[rows[-1]] - 1 in (column.place, column.partner):
                (values[:, field - 1] if field > 0 else times[-field])[-1] = np.nan
