"""Lines that name each of their values, as one table."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from torchheat.io import limits

LINE_STAMP = "line stamp"  # heads the times that a monitor puts before the lines


class Pairs(NamedTuple):
    """A line, the time that begins it if any, and its values by their names."""

    line: str
    stamp: str
    values: dict[str, str]


def tabulated(lines: Iterable[Pairs]) -> str:
    """A header, and then a row for each line. Any line without readings becomes a comment."""
    lines = list(lines)
    counts = Counter(name for line in lines for name in line.values)
    # A name that comes once is a greeting, or was garbled when the port opened.
    places = {name: n for n, name in enumerate((n for n, c in counts.items() if c > 1), 1)}
    limits.check_shape(len(lines), 1 + len(places))
    stamped = any(line.stamp for line in lines)
    rows: list[list[str] | str] = []
    row: list[str] = []
    for line in lines:
        own = {places[name]: value for name, value in line.values.items() if name in places}
        if not own:
            rows.append("# " + line.line.replace("\t", " ").replace('"', ""))
            continue
        # With no stamps, a scan may go on over several lines, until a name comes again.
        if not row or line.stamp or any(row[place] for place in own):
            rows.append(row := [line.stamp, *[""] * len(places)])
        else:
            rows.append("")
        for place, value in own.items():
            row[place] = value
    header = "\t".join([LINE_STAMP if stamped else "line", *places])
    return "\n".join([header, *(r if isinstance(r, str) else "\t".join(r) for r in rows)])
