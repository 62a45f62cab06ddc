"""Timed work, which any release can do: python -m benchmarks.workloads PARTS.pt DEVICE

It uses the first release's public names alone. Each line of its input names a method of
`Workloads` and its arguments, in JSON, and each line of its output is the answer.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import torch
from torch.utils.flop_counter import FlopCounterMode

import torchheat
from benchmarks.counts import Operations, Waits
from torchheat import demo

NOISE = 0.02


def steel_bar() -> torchheat.Setup:
    return torchheat.load_setup(demo.SETUP)


def setup_of(part: dict[str, Any]) -> torchheat.Setup:
    """One of `parts.own_outlines`."""
    return torchheat.Setup(
        torchheat.Outline.from_points(part["points"]),
        part["sensors"],
        diffusivity=1.2e-5 * part["pace"],
        conductivity=45.0 * part["pace"],
        heaters=[torchheat.Heater(flux=20_000.0, off=60.0)],
    )


def noisy(
    clean: torchheat.Records, count: int, *, noise: float = NOISE, seed: int = 1
) -> torchheat.Records:
    """`count` records with noise of their own; the cavities repeat if there are too few."""
    generator = torch.Generator().manual_seed(seed)
    values = torch.empty(count, *clean.temperature.shape[1:], dtype=torch.float64)
    for block in values.normal_(0, noise, generator=generator).split(len(clean)):
        block += clean.temperature[: len(block)]
    return torchheat.Records(clean.time, values)


def clock(device: str) -> float:
    """The process's CPU time, which a busy machine disturbs least; on a GPU, the wall clock."""
    if device == "cpu":
        return time.process_time()
    torch.accelerator.synchronize()
    return time.perf_counter()


def coverage(result: torchheat.Result, truth: torch.Tensor) -> float:
    """The share of the fitted walls' points that lie within two deviations of the true wall."""
    edge = (truth.roll(-1, 2) - truth)[:, 0, None]
    offset = result.boundary[: len(truth), 0, :, None].cpu() - truth[:, 0, None]
    along = ((offset * edge).sum(-1) / edge.square().sum(-1)).clamp(0, 1)
    distance = (offset - along[..., None] * edge).norm(dim=-1).amin(-1)
    return (distance < 2 * result.sigma[: len(truth), 0].cpu()).double().mean().item()


class Workloads:
    def __init__(self, path: str, device: str) -> None:
        stored = torch.load(path, weights_only=False)
        self.clean, self.truth = torchheat.Records(*stored["bar"]), stored["bar truth"]
        self.parts, self.records = stored["parts"], stored["records"]
        self.truths, self.device, self.bar = stored["truths"], device, steel_bar()

    def _solve(self, setups: Any, records: Any, start: Any = "circle") -> torchheat.Result:
        return torchheat.reconstruct(setups, records, start=start, device=self.device)

    def _timed(
        self, work: Callable[[], torchheat.Result], count: int, held: int = 0
    ) -> dict[str, float]:
        """`held` is the bytes of records that were made for this work."""
        began = clock(self.device)
        self.last = work()
        seconds = (clock(self.device) - began) / count
        return {"seconds": seconds, "input": held, "peak": _peak_bytes()}

    def one_specimen(self, count: int, start: str = "circle") -> dict[str, float]:
        records, self.last_truth = noisy(self.clean, count), self.truth
        held = records.temperature.nbytes
        return self._timed(lambda: self._solve(self.bar, records, start), count, held)

    def singly(self, count: int) -> dict[str, float]:
        records = noisy(self.clean, count)
        each = [torchheat.Records(records.time, one) for one in records.temperature.split(1)]
        return self._timed(lambda: [self._solve(self.bar, one) for one in each][-1], count)

    def outlines(self, count: int) -> dict[str, float]:
        """Where the stored parts repeat, their setups are built afresh: nothing of them is kept."""
        rows, self.last_truth = [row % len(self.parts) for row in range(count)], self.truths
        records = [torchheat.Records(*self.records[row]) for row in rows]
        return self._timed(
            lambda: self._solve([setup_of(self.parts[row]) for row in rows], records), count
        )

    def quality(self, count: int) -> dict[str, float]:
        """Of the first records of the last batch."""
        result, truth = self.last, self.last_truth[:count]
        errors = torchheat.shape_error(result.boundary[: len(truth)].cpu(), truth)
        blocks = [slice(row, row + 1) for row in range(len(truth))]
        covered = [coverage(result[rows], truth[rows]) for rows in blocks]
        return {
            "error": errors.median().item(),
            "coverage": sum(covered) / len(covered),
            "flawed": sum(map(bool, getattr(result, "fitted", ()))),
        }

    def counts(self, count: int) -> dict[str, int]:
        records = noisy(self.clean, count)
        with Waits() as waits, Operations() as operations:
            self._solve(self.bar, records)
        return {"operations": operations.count, "waits": waits.count}

    def flops(self, count: int) -> int:
        """In matrix products, for each record."""
        with FlopCounterMode(display=False) as counter:
            self._solve(self.bar, noisy(self.clean, count))
        return counter.get_total_flops() // count


def _peak_bytes() -> int:
    """Linux has the process's own; elsewhere it may be inherited from the parent."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    torch.set_num_threads(1)
    workloads = Workloads(*sys.argv[1:])
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(getattr(workloads, name)(*arguments)), flush=True)
