"""The two files that hold a whole run: results.json and summary.csv."""

import csv
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from torchheat import __version__
from torchheat.atomic import atomic_path
from torchheat.report.text import cell
from torchheat.report.wording import Entry

FORMAT = 1
encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode

_MEASURES = [
    f"{name}{suffix}"
    for name in ("area", "centre_x", "centre_y", "min_wall")
    for suffix in ("", "_sd", "_low", "_high")
]
_FITTED = [(name, key) for name in ("diffusivity", "heating") for key in ("value", "sd", "factor")]
_COLUMNS = [
    *("record", "status", "iterations", "misfit", "cavity", *_MEASURES, "noise", "depth_seen"),
    *(f"{name}_{key}".removesuffix("_value") for name, key in _FITTED),
    *("sensors_left_out", "source", "message"),
]


def write_results(path: Path, entries: Sequence[Entry]) -> None:
    """Write strict JSON, a line a record."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(f'{{"format": {FORMAT}, "version": "{__version__}", "results": [')
        for index, entry in enumerate(entries):
            file.write(f"{',' if index else ''}\n{encode(entry)}")
        file.write("\n]}\n")


def write_summary(path: Path, entries: Sequence[Entry]) -> None:
    """Write a row a cavity, and one for each record that has none."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        for entry in entries:
            writer.writerows(_rows(entry))


def _rows(entry: Entry) -> Iterator[list[object]]:
    head = [cell(entry["record"]), entry["status"], entry["iterations"], entry["misfit"]]
    tail = [
        entry["noise"],
        entry["depth_seen"],
        *(entry["fitted"].get(name, {}).get(key) for name, key in _FITTED),
        cell(", ".join(entry["sensors_left_out"])),
        cell(entry["source"]),
        cell(entry["message"]),
    ]
    if not entry["cavities"]:
        yield [*head, None, *[None] * len(_MEASURES), *tail]
    for number, cavity in enumerate(entry["cavities"], 1):
        measures = [
            (cavity["area"], cavity["area_sd"], cavity["area_interval"]),
            *zip(cavity["centre"], cavity["centre_sd"], cavity["centre_interval"], strict=True),
            (cavity["min_wall"], cavity["min_wall_sd"], cavity["min_wall_interval"]),
        ]
        cells = [
            item for value, sd, ends in measures for item in (value, sd, *(ends or (None, None)))
        ]
        yield [*head, number, *cells, *tail]
