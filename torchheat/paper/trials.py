"""Each example with each method, on exact and on noisy data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from torch import Tensor

from torchheat.inverse.result import Result
from torchheat.laguerre import PaperScheme, Part, add_noise, dirichlet, radial_error, reconstruct
from torchheat.paper.examples import EXAMPLES, NOISE

DRAWS = 50
SYSTEMS: tuple[Literal["final", "all"] | None, ...] = (None, "final", "all")  # None: Gauss-Newton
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
    for number, example in EXAMPLES.items():
        exact = example.temperature, dirichlet(example.part, example.cavity, example.temperature)
        # Noise hides the digits that float32 lacks, and it is several times faster.
        noisy = [
            add_noise(series.expand(DRAWS, -1, -1), NOISE, seed=seed).float()
            for seed, series in enumerate(exact)
        ]
        for part, (f, g), noise, weight, iterations in (
            (example.part, exact, 0, 1e-4, example.iterations[0]),
            (Part(example.part.surface.float()), noisy, NOISE, 1e-3, example.iterations[1]),
        ):
            for system in SYSTEMS:
                method: Any = system and PaperScheme(
                    system=system,
                    regularisation=weight,
                    degree=example.degree,
                    start_radius=example.start_radius,
                    iterations=iterations,
                    halving=halving,
                )
                result = reconstruct(part, f, g, method=method or "gauss-newton")
                errors = radial_error(
                    result.boundary[:, 0], example.cavity.to(f).expand(len(f), -1, -1)
                )
                yield Trial(number, noise, system, result, errors)
