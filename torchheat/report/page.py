"""report.html: a run's sortable table and its pictures, in one file."""

import base64
import hashlib
import html
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from torchheat import __version__
from torchheat.atomic import atomic_path
from torchheat.report import wording
from torchheat.report.text import counted, printable
from torchheat.report.wording import Entry

# Browsers struggle with larger pages. Pictures beyond this are shown from the files beside it.
EMBEDDED_BYTES = 64 * 2**20
_COLUMNS = (
    "Record",
    "Status",
    "Misfit",
    "Area",
    "Centre x",
    "Centre y",
    "Thinnest wall",
    "Message",
)
_URGENCY = ("bad_input", "poor_fit", "step_limit", "converged", "no_cavity")


def write_report(path: Path, entries: Sequence[Entry], *, title: str) -> None:
    """Write the page, taking each entry's picture from the folder it is written to."""
    embedded = _embedded(path.parent, entries)
    linked = sum(entry["picture"] is not None for entry in entries) - len(embedded)
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("report.css", "report.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data: file: 'self'; style-src 'unsafe-inline'"
    chips = "".join(
        f'<span class="status {status}">{count:,} {status}</span>'
        for status, count in wording.tally(entries).items()
    )
    headings = "".join(f'<th scope="col"><button>{name}</button></th>' for name in _COLUMNS)
    note = f" {counted(linked, 'picture')} did not fit here: keep the page beside the PNG files."
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write(
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta http-equiv="Content-Security-Policy" '
            f"content=\"{policy}; script-src 'sha256-{digest}'\">\n"
            f"<title>{_text(title)}: torchheat report</title>\n<style>{style}</style>\n"
            f"</head>\n<body>\n<header><h1>{_text(title)}</h1>"
            f"<span>{counted(len(entries), 'record')}</span>{chips}"
            '<input type="search" placeholder="Filter" aria-label="Filter the records">'
            '</header>\n<figure id="viewer" hidden></figure>\n'
            f'<main><table>\n<thead><tr>{headings}<th scope="col">Picture</th></tr></thead>\n'
            "<tbody>\n"
        )
        for entry in entries:
            file.write(_row(entry, _image(path.parent, entry, entry["picture"] in embedded)))
        file.write(
            "</tbody></table></main>\n<footer>Click a heading to sort, and a row to see its "
            "picture; ↑ and ↓ move on. Lengths are in the outline's units. ± is a 95 % interval; "
            f"? marks a number not to rely on.{note if linked else ''} torchheat {__version__}"
            f"</footer>\n<script>{script}</script>\n</body>\n</html>\n"
        )


def _embedded(folder: Path, entries: Sequence[Entry]) -> set[str]:
    """The pictures that fit in the page, those of unsure results first."""
    chosen, total = set(), 0
    for entry in sorted(entries, key=lambda entry: entry["trusted"]):
        if entry["picture"] is not None:
            total += (folder / entry["picture"]).stat().st_size
            if total > EMBEDDED_BYTES:
                break
            chosen.add(entry["picture"])
    return chosen


def _image(folder: Path, entry: Entry, embed: bool) -> str:
    name = entry["picture"]
    if name is None:
        return ""
    if embed:
        data = base64.b64encode((folder / name).read_bytes()).decode()
        source = f'src="data:image/png;base64,{data}"'
    else:
        source = f'loading="lazy" src="{quote(name, errors="surrogateescape")}"'
    return f'<div class="thumbnail"><img alt="{_text(entry["record"])}" {source}></div>'


def _row(entry: Entry, image: str) -> str:
    status, cavities = entry["status"], entry["cavities"]
    texts = [wording.measurements(cavity, sure=entry["trusted"]) for cavity in cavities]
    values = [(cavity["area"], *cavity["centre"], cavity["min_wall"]) for cavity in cavities]
    # Several cavities sort by the largest area and the thinnest wall.
    measures = "".join(
        _number(
            "<br>".join(text[column] for text in texts),
            pick((row[column] for row in values if row[column] is not None), default=None),
        )
        for column, pick in enumerate((max, min, min, min))
    )
    return (
        f'<tr class="{"sure" if entry["trusted"] else "unsure"}">'
        f'<td class="record" title="{_text(entry["source"])}">{_text(entry["record"])}</td>'
        f'<td data-value="{_URGENCY.index(status)}"><span class="status {status}" '
        f'title="{wording.HEADLINES[status]}">{status}</span></td>'
        f"{_number(wording.misfit(entry), entry['misfit'])}{measures}"
        f'<td class="message">{_text(entry["message"])}</td><td>{image}</td></tr>\n'
    )


def _number(text: str, value: float | None) -> str:
    return f'<td class="number" data-value="{"" if value is None else value}">{text}</td>'


def _text(text: str) -> str:
    return html.escape(printable(text))
