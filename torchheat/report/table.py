"""The short table of results, for a terminal or a notebook."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torchheat.report import wording
from torchheat.report.text import counted, printable, shortened
from torchheat.report.wording import Entry

_WORDS = ("record", "verdict", "status", "start", "kind")
_NUMBERS = ("misfit", "cavity", "area", "centre", "thinnest wall")
_ALWAYS = {"record", "status", "misfit", "area", "centre", "thinnest wall"}
_LONGEST_NAME = 60  # leaves a wide terminal room for the numbers


class Table(NamedTuple):
    """A row a cavity, and one for each record that has none.

    Attributes:
        text_columns: so many columns hold words, and the rest numbers.
        owners: each row's record.
    """

    headings: list[str]
    rows: list[list[str]]
    text_columns: int
    owners: list[Entry]


def to_show(entries: Sequence[Entry], most: int) -> Sequence[Entry]:
    """At most so many records. Of more, or with verdicts, those that need attention come first."""
    if len(entries) > most:
        return sorted(entries, key=lambda e: (wording.urgency(e), not e["cavities"]))[:most]
    judged = any("verdict" in entry for entry in entries)
    return sorted(entries, key=wording.urgency) if judged else entries


def table_of(entries: Sequence[Entry], *, without: Sequence[str] = ()) -> Table:
    """The table, with only those columns that say something about these records."""
    rows = [(row, entry) for entry in entries for row in _rows(entry)]
    used = _ALWAYS | {name for row, _ in rows for name, text in row.items() if text}
    if all(entry.get("start") in (None, "circle") for entry in entries):
        used.discard("start")
    headings = [name for name in (*_WORDS, *_NUMBERS) if name in used and name not in without]
    return Table(
        headings,
        [[row.get(name) or "" for name in headings] for row, _ in rows],
        sum(name in _WORDS for name in headings),
        [entry for _, entry in rows],
    )


def totals(entries: Sequence[Entry]) -> str:
    """How many records ended how: "3 records: 2 converged, 1 no_cavity; 1 fail, 2 pass"."""
    tallies = (wording.tally(entries, field) for field in ("status", "verdict"))
    lists = [", ".join(f"{count:,} {word}" for word, count in t.items()) for t in tallies if t]
    return f"{counted(len(entries), 'record')}: {'; '.join(lists)}".removesuffix(": ")


def _rows(entry: Entry) -> Iterator[dict[str, str | None]]:
    head = {name: entry.get(name) for name in ("verdict", "status", "start")}
    head["record"] = shortened(printable(entry["record"]), _LONGEST_NAME)
    head["misfit"] = wording.misfit(entry)
    cavities = entry["cavities"]
    if not cavities:
        yield head
    for number, cavity in enumerate(cavities, 1):
        # The centre's intervals are left to the files, so that a row fits a narrow terminal.
        area, _, centre, wall = wording.measures(entry, cavity)
        yield head | {
            "cavity": str(number) if len(cavities) > 1 else None,
            "kind": cavity.get("kind"),
            "area": area,
            "centre": centre,
            "thinnest wall": wall,
        }
        head = {}
