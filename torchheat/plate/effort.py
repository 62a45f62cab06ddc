"""The stages of a fit: each solves more finely than the last, and trusts its model further."""

import math
from dataclasses import dataclass

from torchheat.plate.forward.plan import Accuracy
from torchheat.plate.shape import Shape

_PLAIN = 3.0  # radius over cover, or height over radius, up to which the least degree serves
_UNTRUSTED = "heater_lag", "diffusivity"  # a wrong guess would bend the second to suit itself
_MOST_DEGREE = 17  # beyond it a solve takes seconds


@dataclass(frozen=True)
class Effort:
    """How finely one stage works.

    Attributes:
        degree: of the wall's harmonics, for a defect of plain proportions. Odd ones waste no ring.
        detail: the degree of its lumps.
        spacing: of the points at which the contrast is computed, over the cover.
        bin: the side of the bins over a defect, likewise.
        error: the share of the local contrast by which the model may be wrong.
        tolerance: the move of a wall, over its size, below which a descent ends.
        solves: the most that a descent may take, from a start that an earlier one has fitted.
        fewer_orders: than the scene's, in the model's series.
        held: the timing's numbers that stay as the median cell gave them.
    """

    degree: int
    detail: int
    accuracy: Accuracy
    spacing: float
    bin: float
    error: float
    tolerance: float
    solves: int
    fewer_orders: int = 0
    held: tuple[str, ...] = ("heater_lag",)  # to first order a delay, so a linear fit of it drifts

    def degree_for(self, shape: Shape, thickness: float) -> int:
        tall = (thickness - shape.cover) / shape.radius if shape.pit else 1
        extreme = max(shape.radius / shape.cover, 2 * tall) * math.exp(abs(shape["stretch"]))
        return min(self.degree + 2 * max(0, math.ceil(math.log2(extreme / _PLAIN))), _MOST_DEGREE)


# Measured on flat-bottomed holes, whose edges are hardest, each stage errs by about its `error`.
ROUGH = Effort(5, 3, Accuracy(12, 1.0, most_rings=32), 0.9, 0.9, 0.02, 0.06, 12, 2, _UNTRUSTED)
FINE = Effort(9, 6, Accuracy(14, 0.85), 0.65, 0.7, 0.003, 0.015, 15)
FINEST = Effort(13, 10, Accuracy(16, 0.75), 0.5, 0.5, 0.003, 0.015, 8)
