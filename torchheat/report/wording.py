"""How statuses and measurements read, the same in the terminal, the picture and the report."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from torchheat.report.units import Unit, length_unit, rounded, with_interval

# An item of results.json; docs/commands.md lists its fields. Those that a journal of an earlier
# release lacks are read with `get`.
Entry = dict[str, Any]

HEADLINES = {
    "converged": "converged",
    "no_cavity": "no cavity found",
    "poor_fit": "poor fit: do not rely on this result",
    "step_limit": "did not settle: do not rely on this result",
    "bad_input": "the record could not be used",
}
VERDICTS = ("fail", "unsure", "pass")
STARTS = {"circle": "circle", "general": "general network", "specimen": "own network"}
KEY = "± is a 95 % interval; ? marks a number not to rely on."
# A number without an interval is rounded as if it were known to this share of the cavity's size.
_ROUGH = 0.05
# From here on a misfit only says "far off", and its decimals say nothing.
_LARGE_MISFIT = 10


class Measures(NamedTuple):
    """A cavity's measures as text. `centre` is its `coordinates` in short, without intervals."""

    area: str
    coordinates: list[str]
    centre: str
    wall: str


def trusted(status: str) -> bool:
    """Whether a result with this status can be relied on."""
    return status in ("converged", "no_cavity")


def tally(entries: Iterable[Entry], field: str = "status") -> dict[str, int]:
    """How many records have each status, or each verdict, that occurs."""
    counts = Counter(entry.get(field) for entry in entries)
    return {word: counts[word] for word in (*HEADLINES, *VERDICTS) if counts[word]}


def urgency(entry: Entry) -> int:
    """Sorts failures first, then what is unsure, then the rest."""
    return VERDICTS.index(entry.get("verdict") or ("pass" if entry["trusted"] else "unsure"))


def unit_of(entry: Entry) -> Unit:
    """The unit for a record's lengths."""
    # An earlier release's entry has no size, but the part is at least as wide as this.
    least = (_width(cavity) + 2 * (cavity["min_wall"] or 0) for cavity in entry["cavities"])
    return length_unit(entry.get("part_size") or max(least, default=math.inf))


def measures(entry: Entry, cavity: Entry) -> Measures:
    """A cavity's area, centre and thinnest wall.

    A sure one comes with the half-width of its 95 % interval. The error bars of an unsure one
    rest on a model that does not explain the record, so it gets a question mark in their place.
    """
    unit, step = unit_of(entry), _ROUGH * _width(cavity)
    bare = unit._replace(symbol="")
    centre = unit.after(", ".join(rounded(value, step, bare) for value in cavity["centre"]))
    if entry["trusted"]:
        pairs = zip(cavity["centre"], cavity["centre_sd"], strict=True)
        return Measures(
            with_interval(cavity["area"], cavity["area_sd"], unit.squared),
            [with_interval(value, sd, unit) for value, sd in pairs],
            centre,
            with_interval(cavity["min_wall"], cavity["min_wall_sd"], unit),
        )
    thin = min(step, _ROUGH * (cavity["min_wall"] or 0))
    return Measures(
        f"{rounded(cavity['area'], step * _width(cavity), unit.squared)} ?",
        [f"{rounded(value, step, unit)} ?" for value in cavity["centre"]],
        f"{centre} ?",
        f"{rounded(cavity['min_wall'], thin, unit)} ?",
    )


def misfit(entry: Entry) -> str:
    """The misfit to three digits, or nothing if there is none."""
    value = entry["misfit"]
    return "" if value is None else f"{value:.2f}" if value < _LARGE_MISFIT else f"{value:,.0f}"


def _width(cavity: Entry) -> float:
    return math.sqrt(max(cavity["area"] or 0, 0))
