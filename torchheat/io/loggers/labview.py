"""LabVIEW's measurement files (.lvm): segments, each of which may have a header of its own.

A header gives each channel its unit, its start `X0` and its step `Delta_X`, in the channel's own
column. The rows have a time for each channel, one for all, or an empty cell in its place.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits

_TIME = "X_Value"
_ROW = re.compile(r"[-+.\d\t,]|NaN|Inf")
_DAY = 86400


@dataclass
class _Segment:
    """`header` has rows of cells by their first, and `rows` the cells by their line's index."""

    header: dict[str, list[str]]
    rows: dict[int, list[str]] = field(default_factory=dict)

    def cell(self, name: str, place: int) -> str:
        return "".join(self.header.get(name, [])[place : place + 1]).strip()

    def numbers(self, name: str, places: list[int]) -> np.ndarray:
        """A row of the header as numbers, and a time of day as seconds; NaN where it has none."""
        parts = (self.cell(name, place).split(":")[::-1] for place in places)
        return np.array(
            [sum(_number(text) * 60**n for n, text in enumerate(own[:3])) for own in parts]
        )


def recognises(head: str) -> bool:
    return head.startswith("LabVIEW Measurement") and f"\n{_TIME}" in head


def rewrite(text: str) -> str:
    lines = text.split("\n")
    separator = "," if re.search(r"(?m)^Separator.Comma", text[:1000]) else "\t"
    names = next(number for number, line in enumerate(lines) if line.startswith(_TIME))
    segments = list(_segments(lines, separator, names))
    if not segments:
        return text
    first, labels = segments[0], segments[0].header[_TIME]
    channels = [p for p, name in enumerate(labels) if name not in (_TIME, "Comment", "")]
    if not channels:
        return text
    limits.check_shape(len(lines), 2 * len(channels))
    times = _times(segments, channels)
    shared = all(
        np.array_equal(own, own[:, :1].repeat(len(channels), 1), equal_nan=True) for own in times
    )
    out = [line if re.match("Description|Notes|Project", line) else "" for line in lines]
    clock = _labelled("time", first.cell("X_Unit_Label", channels[0]))
    labels = [_labelled(labels[place], first.cell("Y_Unit_Label", place)) for place in channels]
    out[names] = _joined([clock] * len(labels), labels, shared)
    for segment, own in zip(segments, times, strict=True):
        for name in (_TIME, "Y_Unit_Label"):
            if any(segment.cell(name, place) != first.cell(name, place) for place in channels):
                line = min(segment.rows) + 1
                raise InputError(
                    f"line {line}: the channels or their units change; keep one run a file"
                )
        for (number, cells), row in zip(segment.rows.items(), own.tolist(), strict=True):
            stamps = [f"{time:.9f}" for time in (row[:1] if shared else row)]
            out[number] = _joined(stamps, [cells[p] for p in channels if p < len(cells)], shared)
    return "\n".join(out)


def _segments(lines: list[str], separator: str, names: int) -> Iterator[_Segment]:
    segment, special = _Segment({}), False
    for number, line in enumerate(lines):
        if line.startswith("***"):
            special = line.startswith("***Start_Special")
        elif special or not line.strip("\t, "):
            continue
        elif number > names and _ROW.match(line):
            segment.rows[number] = line.split(separator)
        else:
            if segment.rows:
                yield segment
                segment = _Segment(dict(segment.header))
            cells = line.split(separator)
            segment.header[cells[0]] = cells
    if segment.rows:
        yield segment


def _times(segments: list[_Segment], channels: list[int]) -> list[np.ndarray]:
    """(row, channel) for each segment."""
    labels = segments[0].header[_TIME]
    clocks = [max(p for p in range(place + 1) if labels[p] == _TIME or not p) for place in channels]
    times: list[np.ndarray] = []
    for segment in segments:
        cells = (
            [_number(row[p]) if p < len(row) else np.nan for p in clocks]
            for row in segment.rows.values()
        )
        time = np.array(list(cells))
        start, step, clock = (segment.numbers(name, channels) for name in ("X0", "Delta_X", "Time"))
        count = np.arange(len(time))[:, None]
        if np.isnan(time).all():
            if not (step > 0).all():
                raise InputError(
                    "the rows have no times, and the header has no Delta_X for each channel"
                )
            time = np.nan_to_num(start) + count * step
        elif len(set(clocks)) == 1:  # the one column is the first channel's
            time = time + np.nan_to_num(start - start[0]) + count * np.nan_to_num(step - step[0])
        if len(set(clocks)) == 1 and not np.nan_to_num(start - start[0]).any():
            time = time + np.nan_to_num((clock - clock[0] + _DAY / 2) % _DAY - _DAY / 2)
        if times and time[0, 0] <= times[-1][-1, 0]:  # each segment counts from its own start
            later = (clock[0] - segments[0].numbers("Time", channels)[0]) % _DAY
            time = time + (
                later if later > 0 else np.nan_to_num(times[-1][-1, 0] + step[0] - time[0, 0])
            )
        times.append(time)
    return times


def _number(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return np.nan
    return number if abs(number) < 1e20 else np.nan  # no time is larger, and sums stay finite


def _labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit and not name.endswith(f"[{unit}]") else name


def _joined(times: list[str], values: list[str], shared: bool) -> str:
    pairs = (cell for pair in zip(times, values, strict=False) for cell in pair)
    return "\t".join([times[0], *values] if shared else pairs)
