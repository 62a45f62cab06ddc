"""How a `Result` prints: a short table, as text or as HTML."""

import html
from typing import TYPE_CHECKING

from torchheat.report import wording
from torchheat.report.entries import entries
from torchheat.report.table import Table, table_of, to_show, totals
from torchheat.report.text import printable

if TYPE_CHECKING:
    from torchheat.api.result import Result

_MOST_RECORDS = 10  # as many rows as pandas shows of a long table
_MOST_MESSAGES = 3  # each may take several lines


def as_text(result: "Result") -> str:
    """The totals, the table, and why the first unsure records are so."""
    title, table, notes = _parts(result)
    grid = [table.headings, *table.rows] if table.rows else []
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    lines = [
        "  ".join(
            text.ljust(width) if index < table.text_columns else text.rjust(width)
            for index, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in grid
    ]
    return "\n".join([title, *lines, *notes])


def as_html(result: "Result") -> str:
    """The same for a notebook."""
    title, table, notes = _parts(result)

    def line(tag: str, row: list[str]) -> str:
        cells = (
            f'<{tag} style="text-align: {"left" if index < table.text_columns else "right"}">'
            f"{html.escape(text)}</{tag}>"
            for index, text in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    # The classes keep Jupyter from reading text between dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{title}</p>'
        f"<table><thead>{line('th', table.headings)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in table.rows)}</tbody></table>"
        f"<p><small>{'<br>'.join(map(html.escape, notes))}</small></p></div>"
    )


def _parts(result: "Result") -> tuple[str, Table, list[str]]:
    every = entries(result)
    shown = to_show(every, _MOST_RECORDS)
    notes = []
    if len(shown) < len(every):
        notes.append(f"... and {len(every) - len(shown):,} more; to_pandas() has them all")
    if any(entry["cavities"] for entry in shown):
        notes.append(wording.KEY)
    unsure = [entry for entry in shown if not entry["trusted"]][:_MOST_MESSAGES]
    notes += [printable(f"{entry['record']}: {entry['message']}") for entry in unsure]
    return f"{type(result).__name__} of {totals(every)}", table_of(shown), notes
