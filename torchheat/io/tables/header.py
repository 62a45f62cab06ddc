"""Which column is which: a header's labels matched to the fields that a reader wants."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from torchheat.errors import InputError
from torchheat.io.tables.units import Quantity, find_unit, is_unit
from torchheat.io.wording import Ambiguous, listed, quoted

LONGEST = 200  # characters of a heading that are looked at
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")


class Field(NamedTuple):
    """A column to look for, under its name or else one of its aliases, the earlier the better."""

    name: str
    quantity: Quantity
    aliases: tuple[str, ...] = ()
    required: bool = True


class Column(NamedTuple):
    """Where a field was found.

    Attributes:
        twin: another column that fits it just as well.
        partner: the column of its other extreme, if a minimum and a maximum were logged.
        name: the field's.
        hint: where a file that states no unit for it mentions Fahrenheit.
        doubt: why its unit cannot be told.
        kelvin: it is in kelvin if it looks so: it is a solver's, or the file has the word.
    """

    place: int
    label: str
    quantity: Quantity
    unit: str
    twin: int | None = None
    partner: int | None = None
    name: str = ""
    hint: str = ""
    doubt: str = ""
    kelvin: bool = False


class Layout:
    """The fields of one kind of table. The first is numeric and has a value in every row.

    `bare` lists the orders of the fields in a file that has no header, by their numbers.
    """

    def __init__(self, *fields: Field, bare: Sequence[tuple[int, ...]] = ()) -> None:
        self.fields = fields
        self.bare = bare
        self.known: dict[str, list[tuple[int, int]]] = {}
        for number, field in enumerate(fields):
            for rank, name in enumerate((field.name, *field.aliases)):
                self.known.setdefault(key(name), []).append((number, rank))

    def missing(self, columns: dict[int, Column]) -> list[str]:
        return [f.name for i, f in enumerate(self.fields) if f.required and i not in columns]


def key(name: str) -> str:
    """A name without what typing and spreadsheets change: case, spacing, an integer's zeros."""
    folded = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "")
    folded = folded.replace(";'", ";")  # an apostrophe keeps a spreadsheet from running a name
    plain = re.sub(r"[\s_-]+", " ", folded).strip(" #%:'\"")
    return (plain.lstrip("0") or "0") if plain.isdigit() else plain


@lru_cache(maxsize=16)
def match_columns(labels: tuple[str, ...], layout: Layout) -> dict[int, Column]:
    """The column of each field that `labels` names, by the field's number."""
    offers: dict[int, list[tuple[tuple[int, bool], Column]]] = {}
    for place, label in enumerate(" ".join(label[:LONGEST].split()) for label in labels):
        for name, unit in _readings(label):
            fits = layout.known.get(key(name), [])
            exact = [fit for fit in fits if layout.fields[fit[0]].name == name]
            # Of two sensors whose names differ in case alone, each takes only its own spelling.
            rivals = sum(rank == 0 for _, rank in fits) > 1
            for number, rank in exact if rivals else fits:
                field = layout.fields[number]
                foreign = bool(unit) and find_unit(unit, field.quantity) is None
                offers.setdefault(number, []).append(
                    ((rank, foreign), Column(place, label, field.quantity, unit, name=field.name))
                )
            if fits:
                break
    columns = {}
    for number, offered in offers.items():
        (merit, best), *others = sorted(offered)
        twin = others[0][1].place if others and others[0][0] == merit else None
        columns[number] = best._replace(twin=twin)
    return columns


def no_header(labels: Sequence[str], layout: Layout) -> InputError:
    """The refusal of a table whose likeliest header, `labels`, lacks a field."""
    columns = match_columns(tuple(labels), layout)
    missing = layout.missing(columns)
    used = {column.place for column in columns.values()}
    spare = [
        text.strip() for place, text in enumerate(labels) if place not in used and text.strip()
    ]
    if not columns:
        found = f"; the table starts with {listed(spare)}" if spare else ""
        return InputError(f"no header row names the columns {listed(missing)}{found}")
    found = f"; the other columns are {listed(spare)}" if spare else ""
    return InputError(f"no column for {listed(missing)}{found}")


def refuse_twins(columns: dict[int, Column], layout: Layout, notes: list[str]) -> None:
    """Two columns for one field are ambiguous, except for time, which loggers give in many ways."""
    for number, column in columns.items():
        field = layout.fields[number]
        if column.twin is not None and field.quantity == "time":
            notes.append(f"Of several time columns, the first ({quoted(column.label)}) was used.")
        elif column.twin is not None and field.required:
            raise twins(column.place, column.twin, field.name)


def twins(first: int, second: int, name: str) -> Ambiguous:
    """The refusal of two columns for one field."""
    return Ambiguous(
        f"columns {first + 1} and {second + 1} are both {quoted(name)}; rename or remove one",
        f'or give its heading, or "Col {first + 1}", as `column` in the sensor table',
    )


def _readings(label: str) -> Iterator[tuple[str, str]]:
    """The ways to read a label as a name and a unit, the most literal first."""
    yield label, ""
    if bracketed := _BRACKETED.fullmatch(label):
        unit = (bracketed[2] or bracketed[3] or "").strip()
        yield bracketed[1], "" if unit == "-" else unit
    for gap in re.finditer(r" in |[ _/,]+|(?=°)", label):
        if is_unit(label[gap.end() :]):
            yield label[: gap.start()], label[gap.end() :]
