"""A record among a file's named arrays: one for each sensor, or one block for them all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from torchheat.errors import InputError
from torchheat.io.containers import format_of, open_variables
from torchheat.io.containers.variable import Variable
from torchheat.io.tables.array_blocks import BLOCK_WORDS, NAME_WORDS, unstacked
from torchheat.io.tables.array_times import array_readings, unit_attribute
from torchheat.io.tables.channels import Readings
from torchheat.io.tables.header import Column, key
from torchheat.io.tables.headings import time_rank, words_of
from torchheat.io.tables.matching import match_levels, named_in, names_of
from torchheat.io.tables.vocabulary import TIME_WORDS
from torchheat.io.tables.wanted import Wanted
from torchheat.io.wording import Ambiguous, NotFound, listed


def read_arrays(data: bytes, wanted: Wanted, notes: list[str]) -> tuple[Readings, str, str]:
    """The readings in an NPZ, TDMS, MAT or HDF5 file, and its format in words."""
    variables = _with_texts(open_variables(data))
    if chosen := wanted.options.sheet:
        inside = [v for v in variables if f"/{key(chosen)}/" in f"/{key(v.path)}/"]
        variables = (
            inside + [v for v in variables if not v.group and v not in inside]
            if inside
            else variables
        )
    problems = [variable for variable in variables if variable.problem]
    for variable in problems:
        if BLOCK_WORDS.union(NAME_WORDS, TIME_WORDS) & {key(variable.name)}:
            variable.read()
    vectors = [v for v in variables if v.shape and np.prod(v.shape) == max(v.shape) != 1]
    try:
        columns = _matched(vectors, wanted)
        if len(columns) < len(wanted.fields):
            vectors += unstacked(variables, wanted, notes)
            columns = _matched(vectors, wanted)
        if missing := [wanted.layout.fields[f].name for f in wanted.fields if f not in columns]:
            used = {column.place for column in columns.values()}
            spare = [
                v.path for n, v in enumerate(vectors) if n not in used and time_rank(v.name) is None
            ]
            raise NotFound(
                f"no column for {listed(missing)}"
                + f"; the other arrays are {listed(spare)}" * bool(spare),
                "give each sensor's array as `column` in the sensor table",
            )
        readings = array_readings(vectors, columns, wanted, notes)
    except NotFound:
        if problems:
            raise InputError(problems[0].problem) from None
        raise
    container = format_of(data)
    return readings, container.name if container else "", ""


def _with_texts(variables: Sequence[Variable]) -> list[Variable]:
    """The arrays, with each single string or number among the attributes of those beside it."""
    beside: dict[str, dict[str, Any]] = {}
    for variable in variables:
        if not variable.problem and np.prod(variable.shape) == 1:
            value = variable.read().reshape(-1)[0]
            value = value.decode(errors="replace") if isinstance(value, bytes) else value
            beside.setdefault(variable.group, {})[variable.name] = value
    return [
        replace(v, attributes=beside.get("", {}) | beside.get(v.group, {}) | dict(v.attributes))
        for v in variables
    ]


def _matched(vectors: Sequence[Variable], wanted: Wanted) -> dict[int, Column]:
    """Each field's array, by its name, its label or its group."""
    names = names_of(wanted.names)
    labels = [_label(vector.attributes, wanted) for vector in vectors]
    groups = [vector.group.rpartition("/")[2] for vector in vectors]
    levels = [[unit_attribute(vector, "temperature") for vector in vectors]]
    for outer in (groups, labels):  # 'S01/value' and 'S01/time' are 'S01 value' and 'S01 time'
        pairs = zip(outer, vectors, strict=True)
        timed = [(text, v.name if time_rank(v.name) is None else "time") for text, v in pairs]
        levels.append([f"{text} {name}" if named_in(text, names) else "" for text, name in timed])
    levels.append([vector.name for vector in vectors])
    try:
        return match_levels(levels, wanted, unit_level=0).columns
    except Ambiguous:
        holders = {v.group for v in vectors if named_in(v.name, names)}
        holders = holders or {v.group.rpartition("/")[0] for v in vectors}
        if len(holders) < 2:
            raise
        advice = "name one as `sheet` in [record]"
        raise Ambiguous(
            f"the groups {listed(sorted(holders))} all have the sensors", advice
        ) from None


def _label(attributes: Mapping[str, Any], wanted: Wanted) -> str:
    """An attribute such as `long_name` that names a sensor."""
    for name, text in attributes.items():
        is_label = set(words_of(name)) & (NAME_WORDS | {"description"})
        if is_label and isinstance(text, str) and named_in(text, names_of(wanted.names)):
            return text
    return ""
