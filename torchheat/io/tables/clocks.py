"""Which columns give the time: one for all the sensors, or one for each."""

import re
from typing import NamedTuple

import numpy as np

from torchheat.io.loggers.pairs import LINE_STAMP
from torchheat.io.tables.header import Column, key
from torchheat.io.tables.headings import VAGUE, split_unit, time_rank, unit_in
from torchheat.io.tables.matching import named_in, names_of
from torchheat.io.tables.spare import NUMERIC, Spare
from torchheat.io.tables.units import find_unit
from torchheat.io.tables.vocabulary import DATE_NAMES, TIME_WORDS
from torchheat.io.tables.wanted import place_in


class Clock(NamedTuple):
    """A column of times, with those that complete it.

    Attributes:
        fraction: of the second, for stamps in whole seconds.
        stamps: another column, which shows whether these numbers are seconds.
    """

    column: Column
    date: Column | None = None
    fraction: Column | None = None
    stamps: "Clock | None" = None


def clocks_of(spare: Spare) -> dict[int, Clock]:
    """The clock of each field of readings; nothing if the file has no times."""
    exact, row = spare.heading.columns.get(0), min(spare.heading.start, len(spare.grid.count) - 1)
    if exact and len(spare.places) == 1 and spare.grid.cell(row, exact.place):
        return dict.fromkeys(spare.sensors, Clock(exact))
    if not spare.wanted.options.time and (own := _own(spare)):
        clocks = {place: _clock(spare, place) for place in set(own.values())}
        return {field: clocks[place] for field, place in own.items()}
    return dict.fromkeys(spare.sensors, clock) if (clock := shared_clock(spare)) else {}


def shared_clock(spare: Spare) -> Clock | None:
    """The best column of times for all the rows."""
    exact = spare.heading.columns.get(0)
    if exact and (spare.cells(exact.place) or not any(map(spare.cells, spare.sensors.values()))):
        # A board's own time is often in milliseconds, which only the monitor's stamps show.
        monitor = _clock(spare, 0) if exact.place and spare.texts(0) == [LINE_STAMP] else None
        return _clock(spare, exact.place)._replace(stamps=monitor)
    if chosen := spare.wanted.options.time:
        named = (p for p in spare.places if key(chosen) in map(key, spare.texts(p, bare=True)))
        place = next(named, place_in(chosen, spare.heading.levels[0]))
        return _clock(spare, place) if place is not None and place in spare.places else None
    stamps = [place for place in spare.places if spare.content(place) == "stamps"]
    stamps.sort(key=lambda place: (len(set(spare.cells(place))) < 2, spare.rank(place)))
    stamped = _clock(spare, stamps[0]) if stamps else None
    numbers = [
        (rank, place)
        for place in spare.places
        if (rank := spare.rank(place)) <= VAGUE
        and spare.content(place) in ("rising", "counter", *["numbers"] * (rank < VAGUE))
        and not (stamped and stamped.fraction and stamped.fraction.place == place)
    ]
    if numbers:
        return _clock(spare, min(numbers)[1])._replace(stamps=stamped)
    unheaded = {key(split_unit(text, "time")[0]) for text in spare.texts(0)} <= {"x", "unnamed: 0"}
    if not stamped and unheaded and 0 in spare.places and spare.content(0) == "rising":
        return _clock(spare, 0)
    return stamped


def _own(spare: Spare) -> dict[int, int]:
    """Each field's own column of times: the one with its name, or else the one beside it."""
    names, count = names_of(spare.wanted.names), len(spare.wanted.names)
    timed, by_name = [], {}
    for place in spare.places:
        for text in spare.texts(place):
            named = named_in(text, names)
            rest = " ".join(sorted(named.rest)) if named else ""
            if named and (named.rest & TIME_WORDS or time_rank(rest) is not None):
                by_name[named.sensor] = place
        if place in by_name.values() or spare.rank(place) < VAGUE:
            timed += [place] * (spare.content(place) in ("stamps", *NUMERIC))
        elif 0 not in spare.heading.columns and spare.content(place) == "stamps":
            timed.append(place)
    if by_name and len(by_name) == count:
        return {field: by_name[(field - 1) % count] for field in spare.sensors}
    if not timed:  # 't1' may be a temperature, unless such a column rises before each sensor
        beside = {field: place - 1 for field, place in spare.sensors.items()}
        fit = (
            place in spare.places
            and re.fullmatch(r"t ?\d+", key(split_unit("".join(spare.texts(place)[:1]), "time")[0]))
            and spare.content(place) in ("rising", "counter")
            for place in beside.values()
        )
        return beside if all(fit) else {}
    first, last = min(spare.sensors.values()), max(spare.sensors.values())
    if not any(first < place < last for place in timed) or len(timed) < 2:
        return {}
    # The times stand after their readings if each sensor has its own there, and not before.
    edges = sorted(spare.sensors.values())
    after = np.searchsorted(timed, edges)
    before = timed[0] < first and (timed[-1] < last or len(set(after)) < count)
    own = {}
    for field, place in spare.sensors.items():
        index = int(np.searchsorted(timed, place)) - before
        own[field] = by_name.get((field - 1) % count, timed[min(index, len(timed) - 1)])
    return own


def _clock(spare: Spare, place: int) -> Clock:
    column = _column(spare, place)
    if spare.content(place) != "stamps":
        return Clock(column)
    dates = [
        other
        for other in spare.places
        if other != place
        and (spare.content(other) == "dates" or set(DATE_NAMES) & set(map(key, spare.texts(other))))
    ]
    exact = spare.heading.columns.get(spare.wanted.fields.stop)
    nearest = min(dates, key=lambda other: abs(other - place + 0.5), default=None)
    date = exact if nearest is None else _column(spare, nearest)._replace(quantity="text")
    for text in spare.texts(place + 1) if place + 1 in spare.places else ():
        unit = find_unit(bare := text.strip("[]() ."), "time")
        if unit and unit.scale <= 1 and spare.content(place + 1) in NUMERIC:
            return Clock(column, date, Column(place + 1, text, "time", bare))
    return Clock(column, date)


def _column(spare: Spare, place: int) -> Column:
    if (exact := spare.heading.columns.get(0)) and exact.place == place:
        return exact
    texts = [text for text in spare.texts(place) if time_rank(text) is not None]
    units = [text if find_unit(text, "time") else unit_in(text, "time") for text in texts]
    label = [*texts, *spare.texts(place) * (len(spare.texts(place)) == 1), f"Col {place + 1}"][0]
    named = named_in(label, names_of(spare.wanted.names))
    if named and not find_unit(unit := split_unit(label, "time")[1], "time"):
        return Column(place, label, "time", unit)
    return Column(place, label, "time", next(filter(None, units), split_unit(label, "time")[1]))
