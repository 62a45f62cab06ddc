"""COMSOL's exports, whose header is their last comment, with commas and spaces inside its labels.

A table has a row for each time. Exported data have a row for each point and a column for each time.
"""

import csv
import re

from torchheat.errors import InputError
from torchheat.io import limits

_AT_TIME = re.compile(r"([^\s,;\"][^,;\t@\"]*?) *@ *t=([-+.\deE]+)(?: (?![\w.]+ *[(@])([a-z]+)\b)?")


def recognises(head: str) -> bool:
    return bool(re.match(r"% *Model\b", head) or re.match(r"(?:%.*\n)*?%.*(?:Point:|@ t=)", head))


def rewrite(text: str) -> str:
    lines = text.split("\n")
    start = next((n for n, line in enumerate(lines) if line.strip() and line[0] != "%"), 0)
    last = max((number for number in range(start) if lines[number].strip()), default=None)
    if last is None:
        return text
    header = lines[last].lstrip("% ")
    separator = next((mark for mark in ";\t," if mark in lines[start]), None)
    rows = [[cell.strip() for cell in line.split(separator)] for line in lines[start:]]
    if "@" in header and _AT_TIME.search(header):
        return "\n".join([*lines[:last], *_transposed(header, [r for r in rows if any(r)])])
    labels = _labels(header, separator, len(rows[0]))
    if len(labels) != len(rows[0]):
        return text
    return "\n".join(
        [*lines[:last], "\t".join(labels), *lines[last + 1 : start], *map("\t".join, rows)]
    )


def _labels(header: str, separator: str | None, count: int) -> list[str]:
    """The first way to split the header that gives a label for each column."""
    ways = [re.split(r" {2,}", header.strip())]
    if separator and len(header) < csv.field_size_limit():
        ways.insert(0, next(csv.reader([header], delimiter=separator)))
    # Each label but the time's begins alike, as with 'Temperature (K)'.
    if stem := re.match(r"[^\s,;]+(?: \([^()]*\))?[\s,;]+([^()]{1,80}\([^()]{0,20}\))", header):
        ways.append(re.split(rf"(?={re.escape(stem[1])})", header))
    return next(([label.strip(' ,;\t"') for label in way] for way in ways if len(way) == count), [])


def _transposed(header: str, rows: list[list[str]]) -> list[str]:
    # The names of the coordinates come first, and may be parted from the rest by one space.
    columns = _AT_TIME.findall(re.sub(r"(?i)^(?:[xyzr][\s,;]+){2,3}", "", header))
    axes = len(rows[0]) - len(columns)
    if axes not in (2, 3) or any(len(row) != len(rows[0]) for row in rows):
        raise InputError(
            "expected each row to have a point's coordinates and a value for each time"
        )
    limits.check_shape(len(columns), len(rows))
    times: dict[str, dict[str, int]] = {}
    for place, (what, time, _) in enumerate(columns, axes):
        if times.setdefault(time, {}).setdefault(what, place) != place:
            raise InputError(f"the time {time} is there twice; export one solution")
    kinds = list(dict.fromkeys(what for what, _, _ in columns))
    labels = [f"{what}, Point: ({', '.join(row[:axes])})" for what in kinds for row in rows]
    body = (
        "\t".join([time, *(row[at[what]] if what in at else "" for what in kinds for row in rows)])
        for time, at in times.items()
    )
    return ["\t".join([f"Time ({columns[0][2] or 's'})", *labels]), *body]
