"""Abaqus's XY reports: the time is 'X', long names wrap, and each curve may have its own table."""

import re
from itertools import groupby, zip_longest

from torchheat.io import limits

_X = re.compile(r"(?m)\A(?:.*\n){0,12}? {6,}X {2,}\S.*\n(?:.*\n){0,6}? +[-\d.]")
_ROW = re.compile(r" *[-+]?[\d.]+(?:E[-+]?\d+)?(?: +(?:[-+]?[\d.]+(?:E[-+]?\d+)?|NoValue))+ *")
_FOOTER = re.compile(r" *(?:TOTAL|MINIMUM|MAXIMUM|AT X)\b", re.IGNORECASE)


def recognises(head: str) -> bool:
    return bool(_X.match(head)) and not re.search(r"(?im)^ +X +Y\b", head)


def rewrite(text: str) -> str:
    lines = [line for line in text.split("\n") if line.strip() and not _FOOTER.match(line)]
    tables: list[list[list[str]]] = []
    header: list[str] = []
    for numeric, group in groupby(lines, key=lambda line: bool(_ROW.fullmatch(line))):
        if numeric:
            rows = list(group)
            tables.append([_labels(header, rows[0]), *(row.split() for row in rows)])
        else:
            header = list(group)
    widths = [len(table[0]) for table in tables]
    limits.check_shape(max(map(len, tables), default=0), sum(widths))
    joined = (
        "\t".join(
            "\t".join(cells or [""] * width) for cells, width in zip(row, widths, strict=True)
        )
        for row in zip_longest(*tables)
    )
    first = next((n for n, line in enumerate(text.split("\n")) if _ROW.fullmatch(line)), 1)
    return "\n" * (first - 1) + "\n".join(joined)


def _labels(header: list[str], row: str) -> list[str]:
    """Each piece of the header belongs to the column of numbers that it stands over."""
    centres = [sum(number.span()) / 2 for number in re.finditer(r"\S+", row)]
    pitch = (centres[-1] - centres[0]) / (len(centres) - 1)
    labels: list[list[str]] = [[] for _ in centres]
    for line in header:
        pieces = list(re.finditer(r"\S+(?: \S+)*", line))
        if len(pieces) == len(centres):
            for label, piece in zip(labels, pieces, strict=True):
                label.append(piece[0])
            continue
        if any(len(piece[0]) > pitch for piece in pieces):  # neighbours run into each other
            pieces = list(re.finditer(r"\S+", line))
        for piece in pieces:
            distances = [abs(sum(piece.span()) / 2 - centre) for centre in centres]
            labels[distances.index(min(distances))].append(piece[0])
    return ["time", *(" ".join(label) for label in labels[1:])]
