"""A record with a row for each reading, as databases export it: a time, a name and a value."""

from collections.abc import Sequence

import numpy as np

from torchheat.io import limits
from torchheat.io.tables.block import Heading
from torchheat.io.tables.cells import read_columns
from torchheat.io.tables.channels import Readings, Series
from torchheat.io.tables.clocks import shared_clock
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.header import Column
from torchheat.io.tables.headings import DEGREES, split_unit, unit_in, words_of
from torchheat.io.tables.matching import match_levels, named_in, names_of
from torchheat.io.tables.spare import NUMERIC, Spare
from torchheat.io.tables.stated_units import UNIT_LABEL
from torchheat.io.tables.time_column import holds_stamps, number_columns, stamp_columns
from torchheat.io.tables.titles import Line
from torchheat.io.tables.vocabulary import VALUE_WORDS
from torchheat.io.tables.wanted import Wanted
from torchheat.io.tables.wide import checked, data_rows, row_namer, stated
from torchheat.io.wording import NotFound, listed

_MOST_COLUMNS = 64  # a table with more has a column for each sensor
# Words that head a column of names, even if the names are numbers.
_NAME_WORDS = frozenset(["sensor", "channel", "ch", "id", "name", "tag", "probe", "node", "point"])
# Words that head what tells a sensor's temperature from its other readings.
_KIND_WORDS = frozenset(["field", "measurement", "quantity", "variable", "parameter", "metric"])


def read_long(
    grid: Grid, heading: Heading, wanted: Wanted, notes: list[str], elsewhere: Sequence[Line] = ()
) -> Readings | None:
    """The readings, or None if no column holds sensors' names."""
    spare = Spare(grid, heading._replace(columns={}), wanted)
    if len(spare.places) > _MOST_COLUMNS or (naming := _name_column(spare)) is None:
        return None
    clock = shared_clock(spare)
    taken = {naming, *(c.place for c in (clock or ())[:3] if isinstance(c, Column))}
    if not clock or not (value := _value_column(spare, taken)):
        advice = "head its columns 'time', 'sensor' and 'value', or set `time` in [record]"
        raise NotFound("this table has a row for each reading, but no plain time and value", advice)
    rows = data_rows(grid, heading, [clock.column, value], notes)
    both = stated(grid, heading, rows, {0: clock.column, 1: value}, notes, elsewhere)
    clock, value, data = clock._replace(column=both[0]), both[1], rows.data
    levels, series_of = _series(spare, data, naming, taken | {value.place})
    found = match_levels(levels, wanted, unit_level=0).columns
    if missing := [wanted.layout.fields[f].name for f in wanted.fields if f not in found]:
        others = list(dict.fromkeys(levels[-1]))
        raise NotFound(
            f"no rows for {listed(missing)}; the table has {listed(others)}",
            "give each sensor's name in the file as `column` in the sensor table",
            found=len(found),
        )
    used = np.isin(series_of, [column.place for column in found.values()])
    data, series_of = data[used], series_of[used]
    if holds_stamps(grid, data, clock.column):
        times, stamped = stamp_columns(grid, data, [clock], wanted.options, notes)
        time = times[0]
    else:
        numbers, units = read_columns(grid, data, [clock.column])
        column = clock.column._replace(unit=units[0])
        read = number_columns([numbers[:, 0]], [column], wanted.options, notes)
        time, stamped = checked(grid, data, clock, read, wanted.options, notes)
    columns, series = {0: clock.column}, []
    for field, column in found.items():
        own = series_of == column.place
        shared = value if column.quantity == "temperature" else value._replace(unit="")
        column = shared._replace(
            label=column.label, quantity=column.quantity, unit=column.unit or shared.unit
        )
        values, units = read_columns(grid, data[own], [column])
        columns[field] = column._replace(unit=units[0])
        series.append(Series(time[own], values, [field], row_namer(grid, data[own])))
    return Readings(series, stamped, columns)


def _words(spare: Spare, place: int) -> set[str]:
    return set(words_of(spare.heading.levels[-1][place]))


def _name_column(spare: Spare) -> int | None:
    """The column that names the most sensors, each in several rows."""
    rows, names = (
        np.arange(spare.heading.start, len(spare.grid.count)),
        names_of(spare.wanted.names),
    )
    counts = {}
    for place in spare.places:
        if spare.content(place) == "other" or _words(spare, place) & _NAME_WORDS:
            texts = spare.grid.distinct(rows, place)[0]
            if len(texts) <= min(limits.COLUMNS, len(rows) / 2):
                counts[place] = len({n.sensor for text in texts if (n := named_in(text, names))})
    best = max(counts, key=counts.__getitem__, default=None)
    return best if best is not None and counts[best] > 1 else None


def _value_column(spare: Spare, taken: set[int]) -> Column | None:
    free = [place for place in spare.places if place not in taken]
    labels = spare.heading.levels[-1]
    in_degrees = [place for place in free if split_unit(labels[place], "temperature")[1]]
    for places in (
        [place for place in free if _words(spare, place) & {"temp", "temperature"}],
        [
            place
            for place in free
            if _words(spare, place) & VALUE_WORDS and spare.content(place) in NUMERIC
        ],
        [place for place in free if _words(spare, place) & VALUE_WORDS],
        in_degrees,
        [place for place in free if spare.content(place) in ("numbers", "rising")],
    ):
        if len(places) == 1:
            label = labels[places[0]] or f"Col {places[0] + 1}"
            return Column(places[0], label, "temperature", unit_in(label, "temperature"))
    return None


def _series(
    spare: Spare, rows: np.ndarray, naming: int, taken: set[int]
) -> tuple[list[list[str]], np.ndarray]:
    """Headings for each series of readings, its unit first and its name last; each row's series."""
    free = [place for place in spare.places if place not in taken]
    units = [place for place in free if UNIT_LABEL.fullmatch(spare.heading.levels[-1][place])]
    units += [p for p in free if any(map(DEGREES.fullmatch, spare.cells(p))) and p not in units]
    units += [p for p in free if set(spare.cells(p)) in ({"C"}, {"F"}, {"*C"}, {"*F"})]
    kinds = [
        place for place in free if _words(spare, place) & _KIND_WORDS and place not in units[:1]
    ]
    texts, indices = zip(
        *(spare.grid.distinct(rows, p) for p in [*units[:1], *kinds, naming]), strict=True
    )
    keys, series_of = np.unique(np.stack(indices, axis=1), axis=0, return_inverse=True)
    limits.check_size(len(keys), limits.COLUMNS, "series of readings")
    levels = [[own[index] for index in column] for own, column in zip(texts, keys.T, strict=True)]
    if not units:  # Home Assistant names an InfluxDB measurement after its unit
        stacks = zip(*levels[:-1], [""] * len(keys), strict=True)
        levels.insert(0, [split_unit(" ".join(stack), "temperature")[1] for stack in stacks])
    series_of = series_of.reshape(-1)
    # A row whose reading is missing often has no unit either.
    rests = [tuple(level[number] for level in levels[1:]) for number in range(len(keys))]
    with_unit = {rest: number for number, rest in enumerate(rests) if levels[0][number]}
    for number, rest in enumerate(rests):
        if not levels[0][number] and rest in with_unit:
            series_of[series_of == number], levels[-1][number] = with_unit[rest], ""
    return levels, series_of
