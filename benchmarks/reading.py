"""Time and memory of reading a record: at the usual size, at ten times that, and at the limits.

    python benchmarks/reading.py [--sizes usual 10x million wide limit] [--forms clean gaps ...]

Each file is read in a process of its own. The time is the best of several readings, and the
memory is the peak that Python and NumPy allocate in one. Constant figures per cell mean linear
growth. The files are written to a temporary folder, one at a time.
"""

import argparse
import multiprocessing
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from torchheat.io import limits
from torchheat.io.tables.log import read_log

SIZES = {  # rows and sensors
    "usual": (640, 32),
    "10x": (6_400, 32),
    "million": (1_000_000, 28),
    "wide": (20_000, limits.SENSORS),
    "limit": (limits.ROWS - 1, 17),
}
FORMS = ("clean", "gaps", "stamps", "semicolons", "quoted", "npz", "xlsx")
# Past this, writing a workbook takes minutes, and quotes outgrow the limit on bytes.
MOST_CELLS = {"xlsx": 1_000_000, "quoted": 30_000_000}


def lines(form: str, rows: int, names: list[str]) -> Iterator[str]:
    """A record's text: a block of noisy readings, repeated under a running time."""
    random = np.random.default_rng(0)
    block = np.char.mod("%.3f", random.uniform(20, 60, (min(rows, 640), len(names))))
    if form == "gaps":
        block[random.random(block.shape) < 0.01] = ""
        block[random.random(block.shape) < 0.01] = "OVER"
    readings = [",".join(row) for row in block.tolist()]
    start = datetime(2025, 3, 4)
    yield ",".join(["time", *names]) + "\n"
    for row in range(rows):
        moment = start + timedelta(seconds=row / 2)
        stamp = moment.isoformat(" ", "milliseconds") if form == "stamps" else row / 2
        line = f"{stamp},{readings[row % len(readings)]}"
        if form == "semicolons":
            line = line.replace(",", ";").replace(".", ",")
        yield ('"' + line.replace(",", '","') + '"' if form == "quoted" else line) + "\n"


def write(path: Path, form: str, rows: int, names: list[str]) -> None:
    if form in ("npz", "xlsx"):
        values = np.random.default_rng(0).uniform(20, 60, (rows, len(names))).round(3)
        with path.open("wb") as file:
            if form == "npz":
                np.savez(file, time=np.arange(rows) / 2, temperature=values.astype(np.float32))
                return
            import openpyxl

            book = openpyxl.Workbook(write_only=True)
            sheet = book.create_sheet()
            sheet.append(["time", *names])
            for row, readings in enumerate(values.tolist()):
                sheet.append([row / 2, *readings])
            book.save(file)
        return
    text = lines(form, rows, names)
    with path.open("w") as table:
        table.write(next(text).replace(",", ";" if form == "semicolons" else ","))
        table.writelines(text)


def measure(path: Path, rows: int, names: list[str]) -> tuple[float, int]:
    """Seconds and peak bytes of one reading."""
    # A run's first large array makes the allocator keep its pages, as it does here.
    np.ones(2_000_000)
    best, deadline = float("inf"), time.perf_counter() + 1
    while time.perf_counter() < deadline:
        start = time.perf_counter()
        assert read_log(path, names).temperature.shape == (rows, len(names))
        best = min(best, time.perf_counter() - start)
    tracemalloc.start()
    read_log(path, names)
    return best, tracemalloc.get_traced_memory()[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS))
    options = parser.parse_args()
    print("| Form | Rows | Sensors | File, MB | Time, ms | ns a cell | Peak, MB | Bytes a cell |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for form in options.forms:
        for rows, sensors in (SIZES[size] for size in options.sizes):
            cells, names = rows * (sensors + 1), [f"S{i + 1:02}" for i in range(sensors)]
            if cells > MOST_CELLS.get(form, limits.CELLS):
                continue
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder) / "record", form, rows, names)
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    seconds, peak = pool.apply(measure, (path, rows, names))
                print(
                    f"| {form} | {rows:,} | {sensors:,} | {path.stat().st_size / 1e6:.2f} "
                    f"| {1e3 * seconds:,.1f} | {1e9 * seconds / cells:.0f} "
                    f"| {peak / 1e6:,.1f} | {peak / cells:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
