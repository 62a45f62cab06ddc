"""The command on many files: python -m benchmarks.files [--device cuda] [--count N]

Each run is a process of its own, on one core unless its line says otherwise. The baseline is timed
between the runs, so that a machine whose speed drifts affects both sides of each ratio.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.baseline import Baseline
from benchmarks.parts import noisy, simulated, steel_bar
from torchheat import demo
from torchheat.setups.experiment import diffusion_time, resistance

GROWTH = 10  # the long run over the short one, and the short one over the first pictures
ROOM_TEMPERATURE = 21.0
# A child inherits its parent's peak memory, so a small process in between starts it.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.run(sys.argv[1:], capture_output=True).returncode
print(status, time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def python(*arguments: object, threads: int = 1) -> Cost:
    """A Python process's time, and the peak memory of the largest among it and its children."""
    limits = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS")}
    line = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    status, seconds, memory = subprocess.check_output(line, env=os.environ | limits).split()
    if int(status) not in (0, 1):
        sys.exit(f"{arguments} ended with status {int(status)}")
    return Cost(float(seconds), float(memory) / 2**20)


class Files:
    """Folders of simulated records of the steel bar, each named by how many it holds."""

    def __init__(self, folder: Path, count: int, device: str) -> None:
        self.folder, self.device, setup = folder, device, steel_bar()
        self.sizes = (max(1, count // GROWTH), count, count * GROWTH)
        clean, _ = simulated(count)
        for size in self.sizes:
            (folder / str(size)).mkdir()
        header = ",".join(["time", *setup.sensor_names])
        for copy in range(GROWTH):
            self.readings = noisy(clean, count, seed=copy).temperature.numpy()
            for index, values in enumerate(self.readings, copy * count):
                path = folder / str(self.sizes[-1]) / f"part{index}.csv"
                table = np.c_[clean.time, values + ROOM_TEMPERATURE]
                np.savetxt(path, table, "%.3f", ",", header=header, comments="")
                for size in (size for size in self.sizes[:-1] if index < size):
                    os.link(path, folder / str(size) / path.name)
        heater, first = setup.heaters[0], float(np.arctan2(*setup.sensors[0, ::-1]))
        flux = heater.flux * resistance(setup)
        self.baseline = Baseline(clean.time.numpy(), first, diffusion_time(setup), flux, heater.off)
        self.baseline_seconds: list[float] = []

    def run(self, records: object, *more: object, threads: int = 1) -> Cost:
        out = tempfile.mkdtemp(dir=self.folder)
        line = ("-m", "torchheat", "reconstruct", demo.SETUP, self.folder / str(records))
        cost = python(*line, "--out", out, "--device", self.device, *more, threads=threads)
        shutil.rmtree(out)
        return cost

    def pair(self, title: str, sizes: tuple[int, ...], *more: object) -> tuple[float, float, float]:
        """The seconds of a short run, of a long one, and of each further file."""
        costs = []
        for size in sizes:
            costs.append(self.run(size, *more))
            for _ in range(3):
                began = time.perf_counter()
                index = len(self.baseline_seconds) % len(self.readings)
                self.baseline.reconstruct(self.readings[index])
                self.baseline_seconds.append(time.perf_counter() - began)
        few, many = costs
        print(
            f"{title}: {sizes[0]:,} files in {few.seconds:.1f} s and {few.gigabytes:.2f} GB; "
            f"{sizes[1]:,} in {many.seconds:.1f} s ({many.seconds / few.seconds:.1f} times) and "
            f"{many.gigabytes:.2f} GB"
        )
        return few.seconds, many.seconds, (many.seconds - few.seconds) / (sizes[1] - sizes[0])

    def limits(self) -> None:
        """What this machine's second core gives at best, and what any run takes to start."""
        with ThreadPoolExecutor(2) as pool:
            alone = self.run(self.sizes[1], "--no-plot").seconds
            both = pool.map(lambda _: self.run(self.sizes[1], "--no-plot").seconds, range(2))
            print(
                f"two unconnected runs at once: {2 * alone / max(both):.2f} times the work of one"
            )
        one = f"{self.sizes[0]}/part0.csv"
        pairs = [
            (self.run(one, threads=2).seconds, python("-c", "import torch", threads=2).seconds)
            for _ in range(3)
        ]
        picture, bare = map(statistics.median, zip(*pairs, strict=True))
        print(f"one record to its picture: {picture:.2f} s, {picture / bare:.1f} × importing torch")
        print(f"--help: {min(python('-m', 'torchheat', '--help').seconds for _ in range(3)):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--count", type=int, default=1000, help="files in the middle run")
    options = parser.parse_args()
    torch.set_num_threads(1)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        files, rows = Files(Path(folder), options.count, options.device), {}
        for title, sizes, flags in (
            ("with pictures", files.sizes[:2], ()),
            ("--no-plot", files.sizes[1:], ("--no-plot",)),
        ):
            one = files.pair(title, sizes, *flags)
            two = files.pair(f"{title}, two workers", sizes, *flags, "--workers", 2)
            rows[title] = sizes, one, two
        files.limits()
    baseline = statistics.median(files.baseline_seconds)
    print(f"\nthe baseline: {1000 * baseline:.0f} ms a record")
    for title, (sizes, one, two) in rows.items():
        short, long, further = (a / b for a, b in zip(one, two, strict=True))
        print(
            f"{title}: each further file {1000 * one[2]:.1f} ms, {baseline / one[2]:.1f} times the "
            f"baseline. Two workers against one: {short:.2f} times on {sizes[0]:,} files, "
            f"{long:.2f} on {sizes[1]:,}, {further:.2f} for each further file"
        )


if __name__ == "__main__":
    main()
