"""Units in free text: title lines, comments, footers, and the rows that describe each channel."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torchheat.io.tables.header import LONGEST, Column
from torchheat.io.tables.headings import DEGREES, split_unit, words_of
from torchheat.io.tables.units import Quantity, find_unit, is_foreign
from torchheat.io.wording import quoted

_UNIT = r"[^\s,;:=\[\]()]+(?: [CF]\b)?"
_TITLED = re.compile(
    r"(?:(?<![a-z])(?:units?|einheit(?:en)?|unités?|单位|単位)(?:[ _]string| are| in)?(?![a-z])"
    r"|\btemp\w*\.? scale|\b(?:temperatures?|dimensions|coordinates|lengths|positions|values"
    r"|times?) (?:are |is )?in\b|\btemp\w* ?(?=[\[(]))"
    rf"[\s:=,;\[(]*({_UNIT}(?:(?:, *|; *| and | +){_UNIT}){{0,3}})",
    re.IGNORECASE,
)
_CHANNEL = re.compile(r"(?:ch(?:annel)?|ai|tc)?[-_ ]?\d+(?:-\d+)?", re.IGNORECASE)
_QUANTITIES: tuple[Quantity, ...] = ("time", "temperature", "length", "flux")
# Lines that speak of one temperature or one duration, and not of the table.
_SINGLE = re.compile(
    r"ambient|room|cjc|cold.junction|reflect|alarm|set.?point|[CFK][\])]?[\s:=]+[-+]?\d", re.I
)
_DURATION = re.compile(r"(?:interval|duration|period|sampling|rate)[ _]unit", re.I)
_CELLS = 64  # of a line that are looked at


class Line(NamedTuple):
    """A row of text, and what a message calls it. An `aside` says nothing of other quantities."""

    place: str
    cells: Sequence[str]
    aside: bool = False


class _Mention(NamedTuple):
    """`sure` is false for a unit that may not be meant for the table, as in 'Room: 70 °F'."""

    quantity: Quantity
    unit: str
    place: str
    sure: bool


def with_titles(
    columns: dict[int, Column], lines: Sequence[Line], notes: list[str]
) -> dict[int, Column]:
    """The columns with the units that `lines` state for one of them or for all."""
    columns, general = dict(columns), []
    owners = _owners(columns)
    for line in lines:
        cells = [cell[:LONGEST] for cell in line.cells[:_CELLS] if cell]
        mentions = list(_mentions(cells, line.place))
        mentions = [m for m in mentions if m.quantity == "temperature" or not line.aside]
        parts = re.split(r"[:=,;]", ",".join(cells[:3]))[:3]
        own = {owners.get(_plain(text)) for part in parts for text in (part, *part.split()[:2])}
        own.discard(None)
        if not own:
            other_channel = len(cells) > 2 and _CHANNEL.fullmatch(cells[0])
            general += [] if other_channel else mentions
        for number in (n for n in own if n is not None and not columns[n].unit):
            units = [m.unit for m in mentions if m.quantity == columns[number].quantity and m.sure]
            units += [cell for cell in cells[2:] if cell in ("C", "F") or is_foreign(cell)]
            if units and columns[number].quantity == "temperature":
                columns[number] = columns[number]._replace(unit=units[0])
            general += [
                mention for mention in mentions if not units or mention.quantity != "temperature"
            ]
    for quantity in _QUANTITIES:
        columns |= _for_all(columns, [m for m in general if m.quantity == quantity], notes)
    return columns


def _for_all(
    columns: dict[int, Column], mentions: list[_Mention], notes: list[str]
) -> dict[int, Column]:
    own = {n: c for n, c in columns.items() if mentions and c.quantity == mentions[0].quantity}
    if not own:
        return {}
    quantity, sure = mentions[0].quantity, [mention for mention in mentions if mention.sure]

    def scale(unit: str) -> float | None:
        return found.scale if (found := find_unit(unit, quantity)) else None

    wanting = {number: column for number, column in own.items() if not column.unit}
    stated = {scale(column.unit) for column in own.values() if column.unit}
    other = next((m for m in sure if scale(m.unit) not in (stated or {scale(sure[0].unit)})), None)
    if other and quantity == "temperature":
        where = f"{other.place} gives the unit {quoted(other.unit)}"
        if not wanting:
            notes.append(f"The columns' own unit was used, though {where}.")
        return {
            n: c._replace(doubt=f"{where}, but another is stated too") for n, c in wanting.items()
        }
    if sure and not stated:
        notes.append(
            f"The unit of {quantity}, {quoted(sure[0].unit)}, was taken from a title line."
        )
        return {number: column._replace(unit=sure[0].unit) for number, column in wanting.items()}
    for mention in mentions:
        if quantity == "temperature" and find_unit(mention.unit, quantity) == find_unit(
            "K", quantity
        ):
            wanting = {n: column._replace(kelvin=True) for n, column in wanting.items()}
        if quantity == "temperature" and not stated and scale(mention.unit) != 1:
            hint = f"{mention.place} mentions {quoted(mention.unit)}"
            return {number: column._replace(hint=hint) for number, column in wanting.items()}
    return wanting


def _mentions(cells: Sequence[str], place: str) -> Iterator[_Mention]:
    line = " ".join(cells)
    single = bool(_SINGLE.search(line))
    for match in _TITLED.finditer(line):
        for unit in re.findall(_UNIT, match[1].replace(" and ", " ")):
            unit = unit.rstrip(".")
            quantities = [quantity for quantity in _QUANTITIES if find_unit(unit, quantity)]
            if not quantities or _DURATION.search(line):
                break
            # A logger's 'Unit: F' may as well be its own name, so a letter needs its degree sign.
            sure = unit not in ("C", "F", "K", "D", "H") or bool(
                re.search("(?i)temp|units|\\d unit", line)
            )
            sure &= not single or not re.match(r"(?i)temp\w* ?[\[(]", match[0])
            yield from (_Mention(quantity, unit, place, sure) for quantity in quantities)
    for match in (match for cell in cells for match in DEGREES.finditer(cell)):
        # The number may stand in a cell of its own, as in 'Start,70,°F'.
        amount = match["amount"] or re.fullmatch(r"[-+]?[\d.,]+", "".join(cells[1:2]))
        # Kelvin is a name too, and changes no rise.
        sure = not (amount or single or match["unit"].casefold() == "kelvin")
        yield _Mention("temperature", match["unit"], place, sure)


def _owners(columns: dict[int, Column]) -> dict[str, int]:
    """The columns of readings by the names under which a line may describe them."""
    owners: dict[str, int] = {}
    for number, column in columns.items():
        if column.quantity in ("temperature", "flux"):
            names = (column.label, column.name, *re.findall(r"^\d+(?= <)", column.label))
            owners |= dict.fromkeys(filter(None, map(_plain, names)), number)
    return owners


def _plain(text: str) -> str:
    return "".join(words_of(split_unit(text, "temperature")[0]))
