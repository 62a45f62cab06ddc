"""How statuses and measurements read, the same in the terminal, the picture and the report."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

# An item of results.json; docs/commands.md lists its fields.
Entry = dict[str, Any]

Z95 = 1.959964
HEADLINES = {
    "converged": "converged",
    "no_cavity": "no cavity found",
    "poor_fit": "poor fit: do not rely on this result",
    "step_limit": "did not settle: do not rely on this result",
    "bad_input": "the record could not be used",
}


def trusted(status: str) -> bool:
    """Whether a result with this status can be relied on."""
    return status in ("converged", "no_cavity")


def tally(entries: Iterable[Entry]) -> dict[str, int]:
    """How many records ended with each status that occurs."""
    counts = Counter(entry["status"] for entry in entries)
    return {status: counts[status] for status in HEADLINES if counts[status]}


def measurements(cavity: Entry, *, sure: bool) -> tuple[str, str, str, str]:
    """A cavity's area, centre x and y, and thinnest wall.

    A sure one comes with the half-width of its 95 % interval. The error bars of an unsure one
    rest on a model that does not explain the record, so it gets a question mark in their place.
    """
    area, area_sd = cavity["area"], cavity["area_sd"]
    # A small area is given in millionths or so: with SI units, its digits then read as mm².
    power = 6 * math.floor(math.log10(area) / 6 + 0.25) if area and area < 0.03 else 0
    if power:
        area, area_sd = area / 10**power, area_sd and area_sd / 10**power
    exponent = f"e{power}" if power else ""
    lengths = (*cavity["centre"], cavity["min_wall"])
    if not sure:
        x, y, wall = (f"{length} ?" for length in rough_lengths(cavity))
        return f"{_rounded(area, (area or 0) / 10)}{exponent} ?", x, y, wall
    x, y, wall = map(with_interval, lengths, (*cavity["centre_sd"], cavity["min_wall_sd"]))
    text = with_interval(area, area_sd)
    return f"({text}){exponent}" if power else text, x, y, wall


def rough_lengths(cavity: Entry) -> list[str]:
    """Centre x and y and the thinnest wall, to a share of the cavity's size wherever it lies."""
    step = math.sqrt(cavity["area"] or 0) / 10
    return [_rounded(length, step) for length in (*cavity["centre"], cavity["min_wall"])]


def with_interval(value: float | None, sd: float | None) -> str:
    """`value ± half-width` of the 95 % interval, the latter to two digits."""
    if value is None or not sd:
        return _rounded(value, 0)
    return f"{_rounded(value, Z95 * sd)} ± {_rounded(Z95 * sd, Z95 * sd)}"


def misfit(entry: Entry) -> str:
    """The misfit to three digits, or nothing if there is none."""
    value = entry["misfit"]
    return "" if value is None else f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def _rounded(value: float | None, step: float) -> str:
    if value is None:
        return "unknown"
    if step <= 0:
        return f"{value:.4g}"
    return f"{value:z.{max(0, 1 - math.floor(math.log10(step)))}f}"
