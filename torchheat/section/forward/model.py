"""One specimen's forward model, with all that does not depend on the cavities kept."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheat.section.forward.field import Field, solve_field
from torchheat.section.forward.surface import Reflection, Surface
from torchheat.section.geometry.curve import Curve
from torchheat.section.geometry.depth import DepthMap
from torchheat.section.geometry.outline import Outline
from torchheat.series.algebra import convolve
from torchheat.series.kernel import Kernel

_MOST_NODES = 768
_CHUNK_BYTES = 12 * 2**20


@dataclass(frozen=True, eq=False)
class Specimen:
    """A part in the solver's frame and units.

    Attributes:
        sensors: (sensor,) their parameters on the outline.
        patterns: (sample, pattern) flux distributions, at even steps of the parameter.
        cooling: None for a fixed wall.
        held: the patterns are temperatures at which the surface is held, and sensors read the flux.
    """

    outline: Outline
    sensors: np.ndarray
    patterns: np.ndarray
    loss: float = 0.0
    cooling: float | None = None
    held: bool = False

    @cached_property
    def depth(self) -> DepthMap:
        return DepthMap(self.outline)

    @cached_property
    def tightness(self) -> float:
        return self.outline.limited(255).curve(512).tightness().item()

    @cached_property
    def _speed(self) -> float:
        return float(np.abs(self.outline.sample(512, 1)).max())

    def resolves(self, wavenumber: float) -> bool:
        """Whether the finest grid on the surface can follow a kernel that decays this fast."""
        return 8 * wavenumber * self._speed <= _MOST_NODES

    def surface_nodes(self, wavenumber: float) -> int:
        """Enough nodes for the sound part: they follow γ, the outline's bends and the patterns."""
        wanted = max(64, 12 * wavenumber * self._speed, 20 * self.tightness, self.pattern_nodes())
        return min(16 * math.ceil(wanted / 16), _MOST_NODES)

    def pattern_nodes(self) -> int:
        """Enough for the patterns alone."""
        spectrum = np.abs(np.fft.rfft(self.patterns, axis=0))
        detail = np.flatnonzero((spectrum > 2e-3 * spectrum.max(0)).any(1))[-1]
        return 16 * math.ceil(min(3 * detail, 384) / 16)


class Model:
    """The forward model of one specimen in one Laguerre basis."""

    def __init__(self, specimen: Specimen, kernel: Kernel, nodes: int | None = None) -> None:
        self.specimen, self.kernel = specimen, kernel
        self.nodes = nodes or specimen.surface_nodes(kernel.wavenumber)
        self._surface = self._on_grid(self.nodes)
        self._sound: dict[tuple[torch.dtype, torch.device], Tensor] = {}
        self._reflections: dict[tuple[int, torch.dtype, torch.device], Reflection] = {}

    def _on_grid(self, nodes: int) -> Surface:
        specimen = self.specimen
        factor = specimen.outline.area_factor(len(specimen.patterns))[:, None]
        columns = np.concatenate([specimen.loss * factor, specimen.patterns * factor], 1)
        curve = specimen.outline.limited(self.nodes // 2).curve(nodes)
        values = torch.from_numpy(_resample(columns, nodes))
        return Surface(
            self.kernel, curve, specimen.sensors, values[:, 1:], values[:, 0], held=specimen.held
        )

    def reflection(self, nodes: int, like: Tensor) -> Reflection:
        key = (nodes, like.dtype, like.device)
        if key not in self._reflections:
            host = (self._surface if nodes <= self.nodes else self._on_grid(nodes)).reflection(
                nodes
            )
            self._reflections[key] = host.like(like)
        return self._reflections[key]

    def sound(self, like: Tensor) -> Tensor:
        """(order, sensor, pattern): the sound part's readings under each pattern."""
        key = (like.dtype, like.device)
        if key not in self._sound:
            self._sound[key] = self._surface.sound.to(like)
        return self._sound[key]

    def solve(
        self, wall: Curve, surface_nodes: int, flux: Tensor, *, adjoint: bool = False
    ) -> Field:
        reflection = self.reflection(surface_nodes, wall.points)
        sources, count = convolve(reflection.heating, flux), len(self.specimen.sensors) * adjoint
        return solve_field(
            self.kernel, reflection, wall, self.specimen.cooling, sources, adjoint=count
        )

    def chunk(self, wall_nodes: int, surface_nodes: int, columns: int, like: Tensor) -> int:
        """How many samples to solve at once: within the cache on a CPU, more on other devices."""
        sensors = len(self.specimen.sensors)
        rows = 3 * (wall_nodes + surface_nodes + sensors)
        numbers = self.kernel.orders * (
            wall_nodes * rows + 2 * (columns + 1) * (sensors + wall_nodes)
        )
        room = _CHUNK_BYTES * (1 if like.device.type == "cpu" else 32)
        return max(1, room // (numbers * like.element_size()))


def _resample(samples: np.ndarray, nodes: int) -> np.ndarray:
    """Periodic samples on another grid. Cutting the spectrum keeps the mean, and so the heat."""
    spectrum = np.fft.rfft(samples, axis=0) * (nodes / len(samples))
    if nodes > len(samples) and len(samples) % 2 == 0:
        spectrum[-1] /= 2
    return np.fft.irfft(spectrum, nodes, axis=0)
