"""The units of a file's arrays, and their times: from an array, or from a start and a step."""

from collections.abc import Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.containers.variable import Variable
from torchheat.io.tables.channels import Readings, Series
from torchheat.io.tables.header import Column, key
from torchheat.io.tables.headings import split_unit, time_rank, unit_in, words_of
from torchheat.io.tables.matching import named_in, names_of
from torchheat.io.tables.time_column import Times, number_columns, stamp_array
from torchheat.io.tables.titles import Line, with_titles
from torchheat.io.tables.units import Quantity, find_unit
from torchheat.io.tables.wanted import Wanted
from torchheat.io.tables.waveforms import waveform_times
from torchheat.io.wording import quoted

_UNIT_NAMES = ("unit", "units", "unit string", "ni unitdescription", "yunit", "y unit", "uom")


def unit_attribute(variable: Variable, quantity: Quantity) -> str:
    """The unit that an array's attributes give it, the nearest of them first."""
    own = [
        (key(n), text)
        for n, text in reversed([*variable.attributes.items()])
        if isinstance(text, str)
    ]
    names = [
        f"{what} {word}" for what in (key(variable.name), quantity) for word in ("unit", "units")
    ]
    for name in (*names, *_UNIT_NAMES):
        for text in (text.strip() for found, text in own if found == name):
            # A group's unit is that of its readings, and not of the times beside them.
            if quantity != "time" or not (
                find_unit(text, "temperature") or find_unit(text, "flux")
            ):
                return text
    return ""


def array_readings(
    vectors: Sequence[Variable], columns: dict[int, Column], wanted: Wanted, notes: list[str]
) -> Readings:
    """The readings of the arrays that `columns` place."""
    arrays = {field: vectors[column.place] for field, column in columns.items()}
    limits.check_shape(max(max(array.shape) for array in arrays.values()), len(arrays))
    texts = {(n, t) for v in arrays.values() for n, t in v.attributes.items() if isinstance(t, str)}
    lines = [Line(f"attribute {quoted(name)}", [f"{name}: {text}"]) for name, text in sorted(texts)]
    if not all(column.unit for column in columns.values()):
        columns = with_titles(columns, lines, notes)
    timed = _time_arrays(vectors, columns, wanted)
    owners = {field: _clock_of(array, timed, wanted) for field, array in arrays.items()}
    if all(owners.values()):
        clocks = list(dict.fromkeys(clock for clock in owners.values() if clock))
        (joined, stamped), clock_column = _read_times(clocks, wanted, notes)
        times = np.split(joined, np.cumsum([max(clock.shape) for clock in clocks])[:-1])
        members = [[field for field in arrays if owners[field] is clock] for clock in clocks]
    else:
        times, stamped = waveform_times(list(arrays.values()), wanted, notes)
        clock_column, members = (
            Column(-1, "the start and the step", "time", "s"),
            [[f] for f in arrays],
        )
    series = []
    for time, fields in zip(times, members, strict=True):
        values = np.stack([_numbers(arrays[field], len(time)) for field in fields], axis=1)
        series.append(Series(time, values, fields, lambda index: f"index {index}"))
    return Readings(series, stamped, {0: clock_column} | columns)


def _time_arrays(
    vectors: Sequence[Variable], columns: dict[int, Column], wanted: Wanted
) -> list[Variable]:
    used = {column.place for column in columns.values()}
    spare = [vector for place, vector in enumerate(vectors) if place not in used]
    if chosen := wanted.options.time:
        return [
            v
            for v in spare
            if key(chosen) in map(key, (v.path, v.name, split_unit(v.name, "time")[0]))
        ]
    names = names_of(wanted.names)
    return [
        vector
        for vector in spare
        if time_rank(vector.name) is not None
        or ((named := named_in(vector.name, names)) and time_rank(" ".join(named.rest)) is not None)
    ]


def _clock_of(array: Variable, timed: Sequence[Variable], wanted: Wanted) -> Variable | None:
    """The array of times with the sensor's name, or else the plainest in the nearest group."""
    names = names_of(wanted.names)

    def sensor(variable: Variable) -> int | None:
        found = (named_in(text, names) for text in reversed(variable.path.split("/")))
        return next((named.sensor for named in found if named), None)

    def merit(clock: Variable) -> tuple:
        shared = (
            len(clock.group)
            if f"/{array.path}".startswith(f"/{clock.group}/")
            else -bool(clock.group)
        )
        unequal = max(clock.shape) != max(array.shape)
        return sensor(clock) is None, unequal, -shared, time_rank(clock.name) or 0

    own = sensor(array)
    best = min((c for c in timed if sensor(c) in (None, own)), key=merit, default=None)
    # NI's programs give every channel a step, which is 1 if the times have a channel of their own.
    has_step = array.attributes.get("wf_increment", 1) != 1
    return None if best and has_step and max(best.shape) != max(array.shape) else best


def _read_times(
    clocks: Sequence[Variable], wanted: Wanted, notes: list[str]
) -> tuple[Times, Column]:
    values, columns = [clock.read().reshape(-1) for clock in clocks], []
    for clock, own in zip(clocks, values, strict=True):
        if own.dtype.kind not in "fiuMmUS" or (own.dtype.kind in "fiu") != (
            values[0].dtype.kind in "fiu"
        ):
            raise InputError(f"array {quoted(clock.path)}: expected numbers, got {own.dtype}")
        named = unit_in(clock.name, "time")
        bare = (
            clock.name if len(words_of(clock.name)) == 1 and find_unit(clock.name, "time") else ""
        )
        columns.append(
            Column(-1, clock.path, "time", unit_attribute(clock, "time") or named or bare)
        )
    if not all(map(len, values)):
        raise InputError("the arrays are empty")
    if values[0].dtype.kind in "fiu":
        with np.errstate(all="ignore"):
            numbers = [own.astype(float) for own in values]
            return number_columns(numbers, columns, wanted.options, notes), columns[0]
    if len({own.dtype.kind for own in values}) > 1:
        raise InputError("the arrays of times are not all of one kind")
    return stamp_array(np.concatenate(values), columns[0], wanted.options, notes), columns[0]


def _numbers(array: Variable, rows: int) -> np.ndarray:
    """An array's readings, unpacked as netCDF's conventions say."""
    values = array.read().reshape(-1)
    if values.dtype.kind not in "fiu":
        raise InputError(f"array {quoted(array.path)}: expected numbers, got {values.dtype}")
    if len(values) != rows:
        raise InputError(f"array {quoted(array.path)} has {len(values)} values for {rows} times")
    stated = {name: v for name, v in array.attributes.items() if isinstance(v, int | float)}
    with np.errstate(all="ignore"):
        values = values.astype(float)
        values[
            np.isin(values, [stated.get(n, np.nan) for n in ("_FillValue", "missing_value")])
        ] = np.nan
        return values * stated.get("scale_factor", 1) + stated.get("add_offset", 0)
