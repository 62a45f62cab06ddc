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
from torchheat.report.rows import cells, columns_for, escaped
from torchheat.report.text import counted
from torchheat.report.wording import Entry

# Browsers struggle with larger pages. Pictures beyond this are shown from the files beside it.
EMBEDDED_BYTES = 64 * 2**20
_POLICY = "default-src 'none'; img-src data: file: 'self'; style-src 'unsafe-inline'"


def write_report(path: Path, entries: Sequence[Entry], *, title: str) -> None:
    """Write the page, taking each entry's picture from the folder it is written to."""
    if any("verdict" in entry for entry in entries):
        entries = sorted(entries, key=wording.urgency)
    embedded, columns = _embedded(path.parent, entries), columns_for(entries)
    linked = sum(entry["picture"] is not None for entry in entries) - len(embedded)
    parts = ("plate_view", "report") if any(map(_has_mesh, entries)) else ("report",)
    style, script = ("".join(_asset(part + end) for part in parts) for end in (".css", ".js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    chips = "".join(
        f'<span class="status {word}">{count:,} {word}</span>'
        for field in ("verdict", "status")
        for word, count in wording.tally(entries, field).items()
    )
    headings = "".join(f'<th scope="col"><button>{name}</button></th>' for name in columns)
    note = f" {counted(linked, 'picture')} did not fit here: keep the page beside the PNG files."
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write(
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta http-equiv="Content-Security-Policy" '
            f"content=\"{_POLICY}; script-src 'sha256-{digest}'\">\n"
            f"<title>{escaped(title)}: torchheat report</title>\n<style>{style}</style>\n"
            f"</head>\n<body>\n<header><h1>{escaped(title)}</h1>"
            f"<span>{counted(len(entries), 'record')}</span>{chips}"
            '<input type="search" placeholder="Filter" aria-label="Filter the records">'
            '</header>\n<figure id="viewer" hidden></figure>\n'
            f'<main><table>\n<thead><tr>{headings}<th scope="col">Picture</th></tr></thead>\n'
            "<tbody>\n"
        )
        for entry in entries:
            embed = entry["picture"] in embedded
            view = _view(path.parent, entry) if embed and _has_mesh(entry) else ""
            file.write(
                f'<tr class="{"sure" if entry["trusted"] else "doubted"}"{view}>'
                f"{cells(entry, columns)}<td>{_image(path.parent, entry, embed)}</td></tr>\n"
            )
        file.write(
            "</tbody></table></main>\n<footer>Click a heading to sort, and a row to see its "
            f"picture; ↑ and ↓ move on. {wording.KEY}{note if linked else ''} "
            f"torchheat {__version__}</footer>\n<script>{script}</script>\n</body>\n</html>\n"
        )


def _asset(name: str) -> str:
    file = files(__package__).joinpath(name)
    return file.read_text("utf-8") if file.is_file() else ""


def _has_mesh(entry: Entry) -> bool:
    return (entry["boundary"] or "").endswith(".ply")


def _embedded(folder: Path, entries: Sequence[Entry]) -> set[str]:
    """The pictures that fit in the page, those that need attention first."""
    chosen, total = set(), 0
    for entry in sorted(entries, key=wording.urgency):
        if entry["picture"] is not None:
            names = [entry["picture"], *[entry["boundary"]] * _has_mesh(entry)]
            total += sum((folder / name).stat().st_size for name in names)
            if total > EMBEDDED_BYTES:
                break
            chosen.add(entry["picture"])
    return chosen


def _view(folder: Path, entry: Entry) -> str:
    """The attribute that holds a plate's turnable view."""
    from torchheat.report.plate import view

    data = view(folder, entry)
    return f' data-view="{html.escape(data)}"' if data else ""


def _image(folder: Path, entry: Entry, embed: bool) -> str:
    name = entry["picture"]
    if name is None:
        return ""
    if embed:
        data = base64.b64encode((folder / name).read_bytes()).decode()
        source = f'src="data:image/png;base64,{data}"'
    else:
        source = f'loading="lazy" src="{quote(name, errors="surrogateescape")}"'
    return f'<div class="thumbnail"><img alt="{escaped(entry["record"])}" {source}></div>'
