"""Parts with an unstated number of cavities: python -m benchmarks.surveys [FOLDER] [--flaws X]

Without a folder the parts are simulated, in four specimens that the network was not trained on.
With --flaws they are simulated on a drawn bench, and solved alone and with a calibration.
"""

import argparse
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import torchheat
from benchmarks.survey_parts import Lot, on_flawed_bench, simulated_lots, stored_lots

WRONG = 0.35  # the shape error beyond which a cavity counts as another one


class Part(NamedTuple):
    count: int
    trusted: bool
    error: float
    solves: int

    @property
    def right(self) -> bool:
        return self.trusted and self.error <= WRONG


def scored(lot: Lot, result: torchheat.Result) -> list[Part]:
    """The error is the worst cavity's, and infinite where the count is wrong."""
    parts = []
    for row, truth in enumerate(lot.truths):
        walls = result.boundary[row : row + 1]
        walls = walls[:, walls[0, :, 0, 0].isfinite()]
        error = torchheat.shape_error(walls, walls[:, :0] if truth is None else truth).item()
        count, solves = 0 if truth is None else truth.shape[1], int(result.iterations[row])
        parts.append(Part(count, bool(result.trusted[row]), error, solves))
    return parts


def report(label: str, parts: Iterable[Part], seconds: float) -> None:
    parts = list(parts)
    print(
        label,
        f"{sum(part.right for part in parts)} of {len(parts)}",
        sum(part.trusted and not part.right for part in parts),
        f"{np.median([part.error for part in parts if part.count]):.1%}",
        f"{np.mean([part.solves for part in parts if part.count > 1]):.1f}",
        f"{seconds / len(parts):.2f}",
        sep=" | ",
        flush=True,
    )


def measure(label: str, lots: list[Lot], start: str, *, calibrated: bool = False) -> None:
    every, total = [], 0.0
    for lot in lots:
        try:
            bench = torchheat.calibrate(lot.setup, [], sound=lot.reference) if calibrated else None
        except torchheat.InputError as error:
            print(f"{label}, {lot.name}: solved alone, as {error}")
            bench = None
        began = time.process_time()
        result = torchheat.reconstruct(lot.setup, lot.records, start=start, bench=bench)
        seconds, parts = time.process_time() - began, scored(lot, result)
        report(f"{label}, {lot.name}", parts, seconds)
        every, total = every + parts, total + seconds
    report(f"{label}, all", every, total)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--flaws", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    lots = list(stored_lots(given.folder) if given.folder else simulated_lots(given.seed))
    print("start | right | wrong and trusted | median error | solves, several | s a part")
    if given.flaws:
        lots = [on_flawed_bench(lot, given.flaws, given.seed + i) for i, lot in enumerate(lots)]
        measure("learned, alone", lots, "learned")
        measure("learned, calibrated", lots, "learned", calibrated=True)
    else:
        measure("learned", lots, "learned")
        measure("circle", lots, "circle")


if __name__ == "__main__":
    main()
