"""The examples' curves, data and published parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheat.laguerre import Part, dirichlet
from torchheat.section.geometry.curve import angles

NODES = 128  # on each curve
NOISE = 0.03  # the paper's level
Shape = Callable[[np.ndarray], np.ndarray]  # complex points at the parameters s


@dataclass(frozen=True)
class Example:
    """`iterations` are for exact and for noisy data."""

    name: str
    outer: Shape
    inner: Shape
    degree: int
    start_radius: float
    iterations: tuple[int, int]

    @cached_property
    def part(self) -> Part:
        return Part(_sampled(self.outer))

    @property
    def cavity(self) -> Tensor:
        return _sampled(self.inner)[None]

    @property
    def temperature(self) -> Tensor:
        """The coefficients of t² e^{1−t} / 4, the same all over the surface."""
        n, kappa = np.arange(self.part.order + 1.0), self.part.kappa
        series = math.e * (2 + kappa * n * (kappa * (n - 1) - 4)) / (4 * (kappa + 1) ** (n + 3))
        return torch.from_numpy(series)[None, :, None].repeat(1, 1, NODES)

    @cached_property
    def flux(self) -> Tensor:
        return dirichlet(self.part, self.cavity, self.temperature)


def _sampled(shape: Shape) -> Tensor:
    return torch.from_numpy(shape(angles(NODES))[:, None].view(float))


EXAMPLES = {
    1: Example(
        "peanut in a disc",
        lambda s: np.exp(1j * s),
        lambda s: np.exp(1j * s) * np.hypot(0.5 * np.cos(s), 0.25 * np.sin(s)),
        degree=5,
        start_radius=0.4,
        iterations=(24, 14),
    ),
    2: Example(
        "apple in a rounded square",
        lambda s: np.exp(1j * s) * (np.cos(s) ** 10 + np.sin(s) ** 10) ** -0.1,
        lambda s: (
            np.exp(1j * s) * (0.45 + 0.3 * np.cos(s) - 0.1 * np.sin(2 * s)) / (1 + 0.7 * np.cos(s))
        ),
        degree=5,
        start_radius=0.4,
        iterations=(20, 9),
    ),
    3: Example(
        "kite in a kite",
        lambda s: np.cos(s) + 0.8 * np.cos(2 * s) - 0.5 + 1.5j * np.sin(s),
        lambda s: (np.cos(s) + 0.55 * np.cos(2 * s) - 0.5 + 1.2j * np.sin(s)) / 3,
        degree=7,
        start_radius=0.5,
        iterations=(13, 9),
    ),
}
