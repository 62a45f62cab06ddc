"""Write a record in the form that `reconstruct` reads."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from torchheat.atomic import atomic_path
from torchheat.io.cell_text import inert

if TYPE_CHECKING:
    from torchheat.records.record import Records


def write_record(
    path: Path, record: "Records", sensor_names: Sequence[str], *, with_units: bool = False
) -> None:
    """Write the first log of `record`, separated by tabs for .tsv and otherwise by commas.

    A setup whose `[record]` gives other units for bare columns needs the file `with_units`.
    """
    time, temperature, flux = (" [s]", " [°C]", " [W/m2]") if with_units else ("", "", "")
    header = [f"time{time}", *(name + temperature for name in sensor_names)]
    columns = [record.time[:, None], record.temperature[0]]
    if record.flux is not None:
        header += [f"{name} flux{flux}" for name in sensor_names]
        columns.append(record.flux[0])
    table = np.hstack([column.detach().cpu().numpy() for column in columns])
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    first_line = io.StringIO()
    csv.writer(first_line, delimiter=delimiter, lineterminator="\n").writerow(map(inert, header))
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(first_line.getvalue())
        # Times keep all their digits, for stamps; readings keep more than float32 holds.
        np.savetxt(file, table, fmt=["%.15g"] + ["%.9g"] * (len(header) - 1), delimiter=delimiter)
