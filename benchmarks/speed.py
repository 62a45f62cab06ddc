"""Speed and accuracy side by side, in one run: python -m benchmarks.speed [--device cuda] [--quick]

Everything runs on one core unless its row says otherwise. Timings of the baseline are spread
between the others, so that a machine whose speed drifts affects both sides of each ratio.
"""

import argparse
import cProfile
import os
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.utils.flop_counter import FlopCounterMode

import torchheat
from benchmarks.baseline import Baseline
from benchmarks.finite_elements import FiniteElementFit
from benchmarks.parts import NOISE, noisy, simulated, steel_bar
from torchheat import demo
from torchheat.setups.experiment import diffusion_time, resistance

STAGES = {
    "screening and transform": ("intake.py", "take_in"),
    "search among circles": ("fit.py", "_survey"),
    "kernels": ("layers.py", "layers_"),
    "products of series": ("algebra.py", "convolve"),
    "marching": ("algebra.py", "march"),
    "prior and step": ("gauss_newton.py", "propose"),
    "error bars": ("uncertainty.py", "describe_shapes"),
}
# A child inherits its parent's peak memory, so a small process in between starts it.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.run(sys.argv[1:], capture_output=True).returncode
print(status, time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = call()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - began, value


def command(*arguments: object, threads: int = 1) -> tuple[float, float]:
    """A Python process's seconds and peak memory in GB."""
    limits = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "MKL", "OPENBLAS")}
    line = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    status, seconds, memory = subprocess.check_output(line, env=os.environ | limits).split()
    if int(status) not in (0, 1):
        sys.exit(f"{arguments} ended with status {int(status)}")
    return float(seconds), float(memory) / 2**20


class Race:
    def __init__(self, count: int, device: str) -> None:
        self.setup, self.count, self.device = steel_bar(), count, device
        self.clean, self.truth = simulated(count)
        self.records = noisy(self.clean, count)
        heater, clock = self.setup.heaters[0], self.clean.time.numpy()
        unit, flux = diffusion_time(self.setup), heater.flux * resistance(self.setup)
        first = float(np.arctan2(*self.setup.sensors[0, ::-1]))
        self.baseline = Baseline(clock, first, unit, flux, heater.off)
        self.elements = FiniteElementFit(clock / unit, first, flux, heater.off / unit, NOISE)
        self.baseline_runs: list[tuple[float, float]] = []
        self.rows: dict[str, tuple[float, float]] = {}

    def rival(self, method: Any, index: int) -> tuple[float, float]:
        seconds, wall = timed(lambda: method.reconstruct(self.records.temperature[index].numpy()))
        found = torch.from_numpy(wall)[None, None] * self.setup.outline.radius
        return seconds, torchheat.shape_error(found, self.truth[index : index + 1]).item()

    def pace(self) -> None:
        for _ in range(3):
            self.baseline_runs.append(
                self.rival(self.baseline, len(self.baseline_runs) % self.count)
            )

    def ours(self, records: torchheat.Records, start: Any = "circle") -> torchheat.Result:
        return torchheat.reconstruct(self.setup, records, start=start, device=self.device)

    def batch(self, size: int, start: str, *, repeats: int = 3) -> None:
        """Small batches run over many records, so that all see much the same mix of shapes."""
        total = max(size, min(self.count, 50 * size, 500))
        records = self.records if total <= self.count else noisy(self.clean, total)
        blocks = [
            replace(records, temperature=part) for part in records.temperature[:total].split(size)
        ]
        times = []
        for _ in range(repeats):
            seconds, results = timed(lambda: [self.ours(block, start) for block in blocks])
            times.append(seconds / total)
        found = torch.cat([result.boundary for result in results])[: self.count].cpu()
        error = torchheat.shape_error(found, self.truth[: len(found)]).median().item()
        self.rows[f"{start} start, batches of {size:,}"] = statistics.median(times), error
        self.pace()

    def profile(self) -> None:
        profile = cProfile.Profile()
        seconds, _ = timed(lambda: profile.runcall(self.ours, self.records))
        entries = pstats.Stats(profile).stats.items()  # type: ignore[attr-defined]
        for stage, (file, name) in STAGES.items():
            spent = sum(
                row[3]
                for (path, _, own), row in entries
                if path.endswith(file) and own.startswith(name)
            )
            print(f"  {stage:28}{spent / seconds:6.0%}")
        with FlopCounterMode(display=False) as counter:
            self.ours(self.records)
        rate = counter.get_total_flops() / timed(lambda: self.ours(self.records))[0]
        a, b = (torch.ones(size, device=self.device) for size in ((768, 384), (384, 640)))
        peak = 2 * a.numel() * b.shape[1] / min(timed(lambda: a @ b)[0] for _ in range(50))
        print(
            f"  {rate / 1e9:.0f} GFLOP/s in matrix products: {rate / peak:.0%} of this "
            f"machine's {peak / 1e9:.0f} in float32"
        )

    def from_files(self, folder: Path) -> None:
        sizes = (self.count, 10 * self.count)
        for size in sizes:
            (folder / str(size)).mkdir()
        for copy in range(10):
            records = noisy(self.clean, self.count, seed=copy)
            for index, values in enumerate((records.temperature + 21).round(decimals=3)):
                path = folder / str(sizes[1]) / f"part{copy}-{index}.csv"
                table = np.c_[records.time, values]
                np.savetxt(
                    path,
                    table,
                    "%.3f",
                    ",",
                    header=",".join(["time", *self.setup.sensor_names]),
                    comments="",
                )
                if not copy:
                    os.link(path, folder / str(sizes[0]) / path.name)

        def run(records: Path, *more: object, threads: int = 1) -> tuple[float, float]:
            arguments = (
                "-m",
                "torchheat",
                "reconstruct",
                demo.SETUP,
                records,
                "--out",
                tempfile.mkdtemp(dir=folder),
            )
            return command(*arguments, "--device", self.device, *more, threads=threads)

        (few, _), (many, memory) = (run(folder / str(size), "--no-plot") for size in sizes)
        self.pace()
        self.rows["each further record from a file"] = (
            (many - few) / (sizes[1] - sizes[0]),
            float("nan"),
        )
        print(
            f"{sizes[0]:,} files: {few:.1f} s; {sizes[1]:,}: {many:.1f} s "
            f"({many / few:.1f} times), {memory:.2f} GB"
        )
        short, long = (run(folder / str(size), "--no-plot", "--workers", 2)[0] for size in sizes)
        print(
            f"with two workers: {short:.1f} s and {long:.1f} s, {many / long:.2f} times as fast as "
            f"one core, and {(many - few) / (long - short):.2f} times for each further record"
        )
        gains = []
        with ThreadPoolExecutor(2) as pool:
            for _ in range(2):
                alone = run(folder / str(sizes[0]), "--no-plot")[0]
                together = pool.map(lambda _: run(folder / str(sizes[0]), "--no-plot")[0], range(2))
                gains.append(2 * alone / statistics.mean(together))
        print(f"two unconnected runs at once: {statistics.mean(gains):.2f} times the work of one")
        one = folder / str(sizes[0]) / "part0-0.csv"
        pairs = [
            (run(one, threads=2)[0], command("-c", "import torch", threads=2)[0]) for _ in range(3)
        ]
        picture, bare = map(statistics.median, zip(*pairs, strict=True))
        print(
            f"one record to its picture: {picture:.2f} s, {picture / bare:.1f} times "
            "importing torch"
        )
        print(f"--help: {min(command('-m', 'torchheat', '--help')[0] for _ in range(3)):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--quick", action="store_true", help="a tenth of the records")
    options = parser.parse_args()
    torch.set_num_threads(1)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        race = Race(100 if options.quick else 1000, options.device)
        print(
            "the first batch, with all that is computed once: "
            f"{timed(lambda: race.ours(race.records))[0]:.1f} s"
        )
        fits = [race.rival(race.elements, index) for index in range(1 if options.quick else 3)]
        for size in (1, 100, race.count // 2, race.count, 10 * race.count):
            for start in ("circle", "learned"):
                race.batch(size, start, repeats={race.count: 5, race.count // 2: 3}.get(size, 1))
        print("where the time goes, from the circle:")
        race.profile()
        race.from_files(Path(folder))
    rivals = {"NumPy baseline": race.baseline_runs, "finite-element fit": fits}
    rows = {
        name: tuple(map(statistics.median, zip(*runs, strict=True)))
        for name, runs in rivals.items()
    } | race.rows
    print(f"\n{'':38}{'ms a record':>12}{'× baseline':>12}{'× elements':>12}{'median error':>14}")
    for name, (seconds, error) in rows.items():
        ratios = "".join(f"{rows[rival][0] / seconds:12.1f}" for rival in rivals)
        print(f"{name:38}{1000 * seconds:12.2f}{ratios}{error:14.1%}".removesuffix("nan%"))


if __name__ == "__main__":
    main()
