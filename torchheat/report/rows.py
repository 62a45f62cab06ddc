"""The table of report.html."""

import html
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

from torchheat.report import wording
from torchheat.report.text import printable
from torchheat.report.wording import Entry

# The order in which a click on "Status" sorts.
_URGENCY = ("bad_input", "poor_fit", "step_limit", "converged", "no_cavity")
_ALWAYS = ("Status", "Misfit", "Area", "Centre x", "Centre y", "Thinnest wall", "Message")


def escaped(text: str) -> str:
    """A user's text for an element's content, or for an attribute in double quotes."""
    return html.escape(printable(text))


def columns_for(entries: Sequence[Entry]) -> list[str]:
    """The headings, with the optional ones only where they say something about these records."""
    wanted = {
        "Setup": any("setup" in entry for entry in entries),
        "Verdict": any("verdict" in entry for entry in entries),
        "Start": any(entry.get("start") not in (None, "circle") for entry in entries),
        "Cavities": any(len(e["cavities"]) > 1 or _kinds(e) for e in entries),
    }
    optional = [name for name, there in wanted.items() if there]
    before = [name for name in optional if name in ("Setup", "Verdict")]
    after = [name for name in optional if name not in before]
    return ["Record", *before, _ALWAYS[0], *after, *_ALWAYS[1:]]


def cells(entry: Entry, columns: Sequence[str]) -> str:
    """A record's cells. Several cavities sort by the largest area and the thinnest wall."""
    status, verdict, cavities = entry["status"], entry.get("verdict"), entry["cavities"]
    texts = [wording.measures(entry, cavity) for cavity in cavities]
    kinds, setup = _kinds(entry), entry.get("setup", "")
    notes = [escaped(text) for text in (entry.get("verdict_reason"), entry["message"]) if text]
    every = {
        "Record": f'<td class="record" title="{escaped(entry["source"] or "")}">'
        f"{escaped(entry['record'])}</td>",
        "Setup": f'<td class="setup" title="{escaped(setup)}">'
        f"{escaped('/'.join(PurePath(setup).parts[-2:]))}</td>",
        "Verdict": _tag(verdict, wording.VERDICTS, entry.get("verdict_reason", "")),
        "Status": _tag(status, _URGENCY, wording.HEADLINES[status]),
        "Start": f"<td>{escaped(entry.get('start') or '')}</td>",
        "Cavities": _number(
            [f"{n + 1} {kind}".strip() for n, kind in enumerate(kinds or [""] * len(cavities))],
            [len(cavities)],
        ),
        "Misfit": _number([wording.misfit(entry)], [entry["misfit"]]),
        "Area": _number([t.area for t in texts], [c["area"] for c in cavities], max),
        "Thinnest wall": _number([t.wall for t in texts], [c["min_wall"] for c in cavities]),
        "Message": f'<td class="message"><div>{"<br>".join(notes)}</div></td>',
    }
    for axis, name in enumerate(("Centre x", "Centre y")):
        values = [cavity["centre"][axis] for cavity in cavities]
        every[name] = _number([text.coordinates[axis] for text in texts], values)
    return "".join(every[name] for name in columns)


def _kinds(entry: Entry) -> list[str]:
    return [cavity["kind"] for cavity in entry["cavities"] if "kind" in cavity]


def _tag(word: str | None, order: Sequence[str], title: str) -> str:
    if word is None:
        return '<td data-value=""></td>'
    tag = f'<span class="status {word}" title="{escaped(title)}">{word}</span>'
    return f'<td data-value="{order.index(word)}">{tag}</td>'


def _number(lines: list[str], values: list[float | None], pick: Callable[..., Any] = min) -> str:
    value = pick((value for value in values if value is not None), default="")
    return f'<td class="number" data-value="{value}">{"<br>".join(map(escaped, lines))}</td>'
