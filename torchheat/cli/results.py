"""A run's results as the terminal shows them."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from torchheat.cli.terminal import note, say, table, width
from torchheat.report import wording
from torchheat.report.table import table_of, to_show, totals
from torchheat.report.text import counted
from torchheat.report.wording import Entry

MOST_ROWS = 30  # records: about a screenful
_WIDTH_FOR_CENTRE = 100  # columns; in fewer, a row with the centre would fold
_MOST_NAMES = 3  # of the records that share a message
_MOST_SKIPPED = 20  # names for one reason; a camera's folder may hold thousands of pictures
_STYLES = {"fail": "red", "unsure": "yellow"}


def show_skipped(skipped: Sequence[tuple[Path, str]], out: Path) -> None:
    """Name what the folders hold besides records, a line a reason."""
    names = defaultdict(list)
    for path, reason in skipped:
        if not (os.path.isdir(path) and os.path.samefile(path, out)):
            names[reason].append(str(path))
    for reason, own in names.items():
        note(f"Skipped {counted(len(own), 'item')} ({reason}): {_listed(own, _MOST_SKIPPED)}")


def show_results(entries: Sequence[Entry]) -> None:
    """The table and the messages. Of a long run, the records that need attention come first."""
    shown = to_show(entries, MOST_ROWS)
    grid = table_of(shown, without=["centre"] * (width() < _WIDTH_FOR_CENTRE))
    styles = [_STYLES.get(wording.VERDICTS[wording.urgency(entry)]) for entry in grid.owners]
    table(grid.headings, grid.rows, text_columns=grid.text_columns, styles=styles)
    if len(shown) < len(entries):
        say(f"... and {len(entries) - len(shown):,} more in summary.csv")
    if any(entry["cavities"] for entry in shown):
        say(wording.KEY, style="dim")
    say()
    _show_messages(shown)


def show_totals(entries: Sequence[Entry], out: Path, *, report: bool = True) -> None:
    """How many records ended how, and where to look."""
    from torchheat.run.folder import REPORT, SUMMARY

    say(f"{totals(entries)}. See {out / (REPORT if report else SUMMARY)}")


def _show_messages(entries: Sequence[Entry]) -> None:
    errors = (entry["message"] for entry in entries if entry["status"] == "bad_input")
    for message in dict.fromkeys(errors):
        note(f"error: {message}", style="red")
    records = defaultdict(list)
    for key in ("verdict_reason", "message"):
        for entry in entries:
            if entry.get(key) and entry["status"] != "bad_input":
                records[entry[key]].append(entry["record"])
    for text, names in records.items():
        say(f"{_listed(names, _MOST_NAMES)}: {text}")


def _listed(names: Sequence[str], most: int) -> str:
    others = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + others
