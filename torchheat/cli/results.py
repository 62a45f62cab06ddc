"""A run's results as the terminal shows them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from torchheat.cli.terminal import note, say, table, width
from torchheat.report import wording
from torchheat.report.text import counted, shortened
from torchheat.report.wording import Entry

MOST_ROWS = 30
_WIDTH_FOR_CENTRE = 100
_HEADINGS = ("record", "status", "misfit", "area", "centre", "thinnest wall")


def show_results(entries: Sequence[Entry]) -> None:
    """The table and the messages. Of a long run, the records that need attention come first."""
    shown = entries
    if len(entries) > MOST_ROWS:
        shown = sorted(entries, key=_urgency)[:MOST_ROWS]
    rows = [(row, entry) for entry in shown for row in _rows(entry)]
    styles = [None if entry["trusted"] else "yellow" for _, entry in rows]
    grid = [list(_HEADINGS), *(row for row, _ in rows)]
    if width() < _WIDTH_FOR_CENTRE:
        centre = _HEADINGS.index("centre")
        grid = [row[:centre] + row[centre + 1 :] for row in grid]
    table(grid[0], grid[1:], text_columns=2, styles=styles)
    if len(shown) < len(entries):
        say(f"... and {len(entries) - len(shown):,} more in summary.csv")
    if any(entry["cavities"] for entry in shown):
        say("± is a 95 % interval; ? marks a number not to rely on.", style="dim")
    say()
    _show_messages(shown)


def show_totals(entries: Sequence[Entry], where: Path) -> None:
    """How many records ended how, and where to look."""
    counts = ", ".join(f"{count:,} {status}" for status, count in wording.tally(entries).items())
    say(f"{counted(len(entries), 'record')}: {counts}. See {where}")


def _urgency(entry: Entry) -> tuple[bool, bool]:
    return entry["trusted"], not entry["cavities"] and entry["trusted"]


def _rows(entry: Entry) -> Iterator[list[str]]:
    head = [shortened(entry["record"], 60), entry["status"], wording.misfit(entry)]
    if not entry["cavities"]:
        yield head
    for cavity in entry["cavities"]:
        area, _, _, wall = wording.measurements(cavity, sure=entry["trusted"])
        # The centre's intervals are left to the files, so that a row fits a narrow terminal.
        yield [*head, area, ", ".join(wording.rough_lengths(cavity)[:2]), wall]
        head = [""] * len(head)


def _show_messages(entries: Sequence[Entry]) -> None:
    records = defaultdict(list)
    for entry in entries:
        if entry["status"] == "bad_input":
            note(f"error: {entry['message']}", style="red")
        elif entry["message"]:
            records[entry["message"]].append(entry["record"])
    for message, names in records.items():
        others = f" and {len(names) - 3} more" if len(names) > 3 else ""
        say(f"{', '.join(names[:3])}{others}: {message}")
