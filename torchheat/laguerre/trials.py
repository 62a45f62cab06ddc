"""Each example with each method, on exact and on noisy data."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import torch
from torch import Tensor

from torchheat.api.result import Result
from torchheat.laguerre import PaperScheme, Part, add_noise, radial_error, reconstruct
from torchheat.laguerre.examples import EXAMPLES, NOISE

DRAWS = 50  # of the noise: one alone may be lucky, so the median error is given
SYSTEMS: tuple[Literal["final", "all"] | None, ...] = (None, "final", "all")  # None: Gauss-Newton
_REGULARISATION = (1e-4, 1e-3)  # the paper's, for exact and for noisy data
COUNT = len(EXAMPLES) * 2 * len(SYSTEMS)


@dataclass(frozen=True)
class Trial:
    example: int
    noise: float
    system: str | None
    result: Result
    errors: Tensor

    @property
    def typical(self) -> Result:
        """The draw with the median error."""
        return self.result[int(self.errors.median(0).indices)]

    def row(self) -> dict[str, Any]:
        row = {
            "example": self.example,
            "noise": self.noise,
            "method": "paper" if self.system else "gauss-newton",
            "radial_error": self.errors.quantile(0.5).item(),
            "iterations": int(self.result.iterations.median()),
        }
        return row | {"system": self.system} if self.system else row


def run_trials(*, halving: bool = True) -> Iterator[Trial]:
    """The trials as they finish.

    The matrices are too small to share among threads, so each thread runs trials of its own.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    pool = ThreadPoolExecutor(threads)
    try:
        cases = list(product(EXAMPLES, (0, NOISE)))
        # The last examples take longest, so they start first.
        running = {case: pool.submit(_trials, *case, halving) for case in reversed(cases)}
        for done in as_completed(running.values()):
            yield from done.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        torch.set_num_threads(threads)


def _trials(number: int, noise: float, halving: bool) -> list[Trial]:
    example = EXAMPLES[number]
    part, f, g = example.part, example.temperature, example.flux
    if noise:  # it hides the digits that float32 lacks, and that is several times faster
        part = Part(part.surface.float())
        f, g = (
            add_noise(s.expand(DRAWS, -1, -1), noise, seed=i).float() for i, s in enumerate((f, g))
        )
    truth, trials = example.cavity.to(f).expand(len(f), -1, -1), []
    for system in SYSTEMS:
        method: Any = system and PaperScheme(
            system=system,
            regularisation=_REGULARISATION[bool(noise)],
            degree=example.degree,
            start_radius=example.start_radius,
            iterations=example.iterations[bool(noise)],
            halving=halving,
        )
        result = reconstruct(part, f, g, method=method or "gauss-newton")
        trials.append(
            Trial(number, noise, system, result, radial_error(result.boundary[:, 0], truth))
        )
    return trials
