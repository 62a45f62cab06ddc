"""The vector of unknowns: each cavity's shape, then the bench's flaws."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from torchheat.section.geometry.bent import FRAME, bent_curve, bent_motion, bent_points
from torchheat.section.geometry.curve import Curve
from torchheat.section.geometry.star import mode_numbers, normal_motion, star_curve, star_points


@dataclass(frozen=True)
class Layout:
    cavities: int
    modes: int
    bent: bool = False

    @property
    def mode(self) -> np.ndarray:
        """The mode of each number of a shape; 0 for its centre, size and frame."""
        return np.r_[0, 0, mode_numbers(self.modes), np.zeros(FRAME * self.bent, int)]

    @property
    def numbers(self) -> int:
        return 3 + 2 * self.modes + FRAME * self.bent

    def split(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """(..., cavity, number) shapes and (..., flaw)."""
        shapes, flaws = point.tensor_split([self.cavities * self.numbers], -1)
        return shapes.unflatten(-1, (self.cavities, self.numbers)), flaws

    def curve(self, shapes: Tensor, nodes: int) -> Curve:
        return bent_curve(shapes, nodes) if self.bent else star_curve(shapes, nodes)

    def points(self, shapes: Tensor, nodes: int) -> Tensor:
        return bent_points(shapes, nodes) if self.bent else star_points(shapes, nodes)

    def motion(self, shapes: Tensor, curve: Curve) -> Tensor:
        return bent_motion(shapes, curve) if self.bent else normal_motion(shapes, curve)
