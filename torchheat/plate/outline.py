"""A wall's rough proportions, from which other guesses of the same defect are made."""

import math
from dataclasses import dataclass

import numpy as np

from torchheat.plate.shape import Shape
from torchheat.plate.wall import Wall

_OF_THE_ROOM = 0.42  # the greatest half-height of a guessed void: it nearly fills the room
_FLATTEST = 0.12  # and the least, over its radius; a flatter one is hard to solve
_RIM = 0.93  # of the outline: the nodes beyond it tell at which depth the wall is widest
_SQUAREST = 1.0  # of a guess: its top is then flat


@dataclass(frozen=True, eq=False)
class Outline:
    """An ellipse like the outline that is seen from the face.

    Attributes:
        halves, axes: its half-axes, the short one first, and their directions as columns.
        top, widest: the least depth, and that at which the wall reaches the outline.
    """

    centre: np.ndarray
    halves: np.ndarray
    axes: np.ndarray
    top: float
    widest: float

    @classmethod
    def of(cls, wall: Wall) -> "Outline":
        points = wall.nodes.points[0].cpu().double().numpy()
        axes = np.linalg.eigh(np.cov(points[:, :2].T))[1]
        along = points[:, :2] @ axes
        middle, halves = (along.max(0) + along.min(0)) / 2, np.ptp(along, axis=0) / 2
        widest = points[np.linalg.norm((along - middle) / halves, axis=1) > _RIM, 2].mean()
        return cls(axes @ middle, halves, axes, float(points[:, 2].min()), float(widest))

    def reach(self, place: np.ndarray) -> float:
        """How far from the centre a place lies; 1 on the ellipse."""
        return float(np.linalg.norm((place - self.centre) @ self.axes / self.halves))

    def shape(self, pit: bool, thickness: float, squareness: float = 0.0) -> Shape:
        """A defect with no lumps, and this outline and top."""
        radius = math.sqrt(self.halves.prod())
        (wide, skew), _ = self.axes * self.halves @ self.axes.T / radius
        height = max(self.widest - self.top, _FLATTEST * radius)
        return Shape.plain(pit, self.centre[0], self.centre[1], self.top, radius).having(
            stretch=math.log(wide),
            skew=skew,
            flattening=math.log(min(height, _OF_THE_ROOM * (thickness - self.top)) / radius),
            squareness=min(max(squareness, 0), _SQUAREST),
        )
