"""Smooth closed curves, sampled at equal steps of a parameter that runs from 0 to 2π."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed


def angles(count: int) -> np.ndarray:
    return np.arange(count) * (2 * np.pi / count)


def interpolation(count: int, at: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The matrix from `count` even samples to their trigonometric interpolant at `at`."""
    mode = np.arange(count // 2 + 1)
    return np.fft.irfft((-1j * mode) ** derivative * np.exp(-1j * np.outer(at, mode)), count)


def differentiate(values: Float[Tensor, "... node width"], derivative: int = 1) -> Tensor:
    """The derivative of periodic samples with respect to their parameter."""
    return placed(differentiation(values.shape[-2], derivative), values) @ values


@lru_cache(maxsize=64)
def differentiation(count: int, derivative: int = 1) -> np.ndarray:
    """The matrix of `differentiate`."""
    return interpolation(count, angles(count), derivative)


def cross(a: Tensor, b: Tensor) -> Tensor:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def separation(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The two components of a_i − b_j and its squared length, as (..., i, j) matrices."""
    ax, ay = a.split(1, -1)
    bx, by = b.movedim(-1, 0).contiguous()[..., None, :]
    dx, dy = ax - bx, ay - by
    return dx, dy, (dx * dx).addcmul_(dy, dy)


@dataclass(frozen=True)
class Curve:
    """Anticlockwise curves: positions and their first two derivatives, each (..., node, 2)."""

    points: Tensor
    velocity: Tensor
    acceleration: Tensor

    @classmethod
    def through(cls, points: Float[Tensor, "... node 2"]) -> "Curve":
        return cls(points, differentiate(points), differentiate(points, 2))

    @cached_property
    def speed(self) -> Tensor:
        return torch.hypot(self.velocity[..., 0], self.velocity[..., 1])

    @cached_property
    def weight(self) -> Tensor:
        """The length of curve that each node stands for."""
        return self.speed * (2 * math.pi / self.points.shape[-2])

    @cached_property
    def normal(self) -> Tensor:
        """The outward unit normal."""
        along_x, along_y = self.velocity.unbind(-1)
        return torch.stack([along_y, -along_x], -1) / self.speed[..., None]

    @cached_property
    def curvature(self) -> Tensor:
        """Positive on a circle."""
        return cross(self.velocity, self.acceleration) / self.speed**3

    def tightness(self) -> Tensor:
        """The greatest speed over the radius of the largest disc that touches without crossing.

        It is 1 for a circle, and grows at sharp bends and narrow necks: both need more nodes.
        """
        dx, dy, square = separation(self.points, self.points)
        along_x, along_y = self.velocity[..., None].unbind(-2)
        sideways = (dx * along_y).addcmul_(dy, along_x, value=-1).abs_()
        return 2 * sideways.div_(square.clamp_min_(torch.finfo(square.dtype).tiny)).amax((-1, -2))
