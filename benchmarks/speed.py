"""Speed as ratios from one run: python -m benchmarks.speed [--device cuda] [--quick]

The NumPy baseline, the first release and this one take turns on one core, so that a machine whose
speed drifts affects both sides of each ratio. Each release runs in a process of its own.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any, Protocol

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import torchheat
from benchmarks.baseline import Baseline
from benchmarks.finite_elements import FiniteElementFit
from benchmarks.parts import own_outlines, simulated, simulated_part
from benchmarks.workloads import NOISE, clock, noisy, steel_bar
from torchheat.setups.experiment import diffusion_time, resistance

FIRST_RELEASE = "6eba3c9"
ROOT = Path(__file__).parents[1]
_TURNS = 3
_OLD_SHARE = 5  # the first release loops over outlines, so a fifth of them shows its pace
_SINGLY = 30  # records that are solved one at a time


class Worker(Protocol):
    def __call__(self, name: str, *arguments: object) -> Any:
        """The answer of that method of `Workloads`."""


@contextmanager
def worker(source: Path, parts: Path, device: str) -> Iterator[Worker]:
    """A process that imports torchheat from the folder `source`."""
    settings = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    settings["PYTHONPATH"] = os.pathsep.join([str(source), str(ROOT)])
    line = [sys.executable, "-m", "benchmarks.workloads", str(parts), device]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(line, cwd=source, env=os.environ | settings, text=True, **pipes) as child:

        def ask(name: str, *arguments: object) -> Any:
            print(json.dumps([name, *arguments]), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline() or sys.exit(f"{name} failed in {source}"))

        yield ask


def unpack_first_release(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "torchheat"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def simulate_parts(path: Path, bars: int, outlines: int) -> None:
    (clean, truth), parts = simulated(bars), own_outlines(outlines)
    records, truths = zip(*map(simulated_part, parts, range(outlines)), strict=True)
    stored = {"bar": (clean.time, clean.temperature), "bar truth": truth, "parts": parts}
    stored |= {"records": [(r.time, r.temperature) for r in records], "truths": torch.cat(truths)}
    torch.save(stored, path)


class Rivals:
    """The paper's algorithm in NumPy, and a finite-element fit, on the same steel bars."""

    def __init__(self, parts: Path) -> None:
        stored, self.setup = torch.load(parts, weights_only=False), steel_bar()
        self.truth = stored["bar truth"]
        self.records = noisy(torchheat.Records(*stored["bar"]), len(self.truth))
        heater, times = self.setup.heaters[0], self.records.time.numpy()
        unit, flux = diffusion_time(self.setup), heater.flux * resistance(self.setup)
        first = float(np.arctan2(*self.setup.sensors[0, ::-1]))
        self.methods = {
            "NumPy baseline": Baseline(times, first, unit, flux, heater.off),
            "finite-element fit": FiniteElementFit(
                times / unit, first, flux, heater.off / unit, NOISE
            ),
        }
        self.runs: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def run(self, name: str, count: int) -> None:
        for _ in range(count):
            row, began = len(self.runs[name]), time.process_time()
            wall = self.methods[name].reconstruct(self.records.temperature[row].numpy())
            seconds = time.process_time() - began
            found = torch.from_numpy(wall)[None, None] * self.setup.outline.radius
            error = torchheat.shape_error(found, self.truth[row : row + 1]).item()
            self.runs[name].append((seconds, error))


def race(new: Worker, old: Worker, rivals: Rivals, bars: int, outlines: int) -> float:
    """Print the table of times, and return the seconds for one record of one specimen."""
    one, many = f"{bars:,} records of one specimen", f"{outlines} outlines with their set-up"
    work = {
        f"{one}, first release": (old, "one_specimen", bars),
        one: (new, "one_specimen", bars),
        f"{one}, learned start": (new, "one_specimen", bars, "learned"),
        f"{many}, first release": (old, "outlines", outlines // _OLD_SHARE),
        many: (new, "outlines", outlines),
        "one record at a time, first release": (old, "singly", _SINGLY),
        "one record at a time": (new, "singly", _SINGLY),
    }
    for ask, start in ((old, "circle"), (new, "circle"), (new, "learned")):
        ask("one_specimen", bars // 10, start)  # what a process or a specimen computes once
    times, quality = defaultdict(list), {}
    # Both releases are scored on the same parts, and on few: that takes longer than the fit.
    scored = {"one_specimen": bars // 4, "outlines": outlines // _OLD_SHARE}
    for turn in range(_TURNS):
        for name, (ask, *call) in work.items():
            times[name].append(ask(*call)["seconds"])
            if not turn and call[0] in scored:
                quality[name] = ask("quality", scored[call[0]])
            rivals.run("NumPy baseline", 1)
    rivals.run("finite-element fit", 1)
    for name, runs in rivals.runs.items():
        times[name], errors = zip(*runs, strict=True)
        quality[name] = {"error": median(errors)}
    print(f"{'':50}{'ms a part':>10}{'× baseline':>11}{'× first':>8}{'error':>7}{'band':>6}")
    for name, own in times.items():
        before, found = times.get(f"{name}, first release"), quality.get(name, {})
        gain = f"{median(b / a for a, b in zip(own, before, strict=True)):.2f}" if before else ""
        marks = [f"{found[key]:.1%}" if key in found else "" for key in ("error", "coverage")]
        pace = median(times["NumPy baseline"]) / median(own)
        remark = f"  ({found['flawed']} fitted with flaws)" if found.get("flawed") else ""
        print(
            f"{name:50}{1000 * median(own):10.2f}{pace:11.2f}{gain:>8}{marks[0]:>7}{marks[1]:>7}"
            + remark
        )
    return median(times[one])


def matrix_rate(device: str) -> float:
    """The most floating-point operations a second, in one large float32 product."""
    a, b = (torch.ones(size, device=device) for size in ((768, 384), (384, 640)))

    def seconds() -> float:
        began = clock(device)
        for _ in range(10):
            a @ b
        return (clock(device) - began) / 10

    return 2 * a.numel() * b.shape[1] / min(seconds() for _ in range(10))


def growth(ask: Worker, workload: str, count: int) -> None:
    """`ask` is a fresh process, since its peak memory never falls."""
    ask(workload, count // 10)
    few, many = ask(workload, count), ask(workload, 10 * count)
    peaks = [f"{(run['peak'] - run['input']) / 2**30:.2f} GB" for run in (few, many)]
    print(
        f"{workload.replace('_', ' ')}, {count:,} and {10 * count:,}: "
        f"{1000 * few['seconds']:.2f} and {1000 * many['seconds']:.2f} ms a part; "
        f"peak memory without the records {peaks[0]} and {peaks[1]}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--quick", action="store_true", help="a tenth of the records")
    parser.add_argument("--parts", type=Path, help="keep the simulated records in this file")
    options = parser.parse_args()
    bars, outlines = (100, 10) if options.quick else (1000, 100)
    torch.set_num_threads(1)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        parts = (options.parts or Path(scratch, "parts.pt")).absolute()
        if not parts.exists():
            simulate_parts(parts, bars, outlines)
        first = unpack_first_release(Path(scratch))
        with (
            worker(ROOT, parts, options.device) as new,
            worker(first, parts, options.device) as old,
        ):
            seconds = race(new, old, Rivals(parts), bars, outlines)
            for name, ask in (("first release", old), ("this release", new)):
                counts = "{operations:,} tensor operations, {waits:,} host synchronisations"
                print(f"{bars:,} records, {name}: {counts.format(**ask('counts', bars))}")
            rate, peak = new("flops", bars // 4) / seconds, matrix_rate(options.device)
            print(
                f"matrix products: {rate / 1e9:.1f} of {peak / 1e9:.0f} GFLOP/s, {rate / peak:.0%}"
            )
        for workload, count in (("one_specimen", bars), ("outlines", outlines)):
            with worker(ROOT, parts, options.device) as fresh:
                growth(fresh, workload, count)


if __name__ == "__main__":
    main()
