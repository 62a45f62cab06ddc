"""A defect's wall: a map of the sphere, given by the harmonics of its three coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.plate.harmonics import Grid, grid


def rings_for(degree: int) -> int:
    """The fewest rings that integrate a product of two harmonics, made even for a pit's halves."""
    return degree + 2 - degree % 2


@dataclass(frozen=True, eq=False)
class Wall:
    """Walls of one kind and degree. z is the depth below the face.

    Attributes:
        coefficients: (batch, harmonic, 3).
        pit: the surface is symmetric about the back face, and only its upper half is wall.
        motions: (batch, number, harmonic, 3) the coefficients' derivatives by the shape's numbers.
    """

    coefficients: Float[Tensor, "batch harmonic 3"]
    pit: bool
    motions: Float[Tensor, "batch number harmonic 3"] | None = None

    @property
    def degree(self) -> int:
        return math.isqrt(self.coefficients.shape[1]) - 1

    def grid(self, rings: int | None = None) -> Grid:
        like, rings = self.coefficients, rings or rings_for(self.degree)
        return grid(self.degree, rings, self.pit, like.dtype, like.device)

    def at(self, rings: int | None = None) -> "Nodes":
        rule = self.grid(rings)
        points, polar, azimuthal = (rule.table[:, None] @ self.coefficients).unbind()
        return Nodes(rule, points, polar, azimuthal)

    @cached_property
    def nodes(self) -> "Nodes":
        """Those at which the integral equation is tested."""
        return self.at()


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points of a wall (batch, node, 3), and its tangents there along θ and φ."""

    grid: Grid
    points: Tensor
    polar: Tensor
    azimuthal: Tensor

    @cached_property
    def area(self) -> Tensor:
        """The normal out of the defect, times the wall's area for a unit of the sphere's."""
        return torch.linalg.cross(self.polar, self.azimuthal)
