"""The family of shapes that is fitted: a stretched, tilted, squared-off ball with lumps.

A few numbers of the pose do most of the work, so a flat bottom or a long groove costs the lumps
nothing, and their prior can keep the wall free of ripples.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.plate.harmonics import chosen, directions, gauss_rings, grid, labels
from torchheat.plate.wall import Wall, rings_for

# The pose's numbers, in order. Cover, radius, flattening and underside are logarithms.
POSE = (
    *("x", "y", "cover", "radius", "flattening", "stretch", "skew", "tilt_x", "tilt_y"),
    *("squareness", "sharpness", "underside"),
)
USUAL_FLATTENING = math.log(0.7)  # a void's half-height over its radius, until the film tells
# Of the room between a void's top and the back face: what is left under it at the least, and how
# gradually it is flattened there.
_LIGAMENT, _ROUNDED = 0.03, 0.1
_FIRST_LUMP = 3  # lower degrees would repeat the pose, and let one defect pass for two
_IMAGINARY_STEP = 1e-9  # its square is lost in rounding, and it is far from underflow in float32


@dataclass(frozen=True, eq=False)
class Shape:
    """One defect.

    Attributes:
        pit: it opens into the back face. Its flattening and underside then do nothing.
        numbers: the pose, then the lumps: harmonics of the log radius from degree 3.
        detail: the lumps' highest degree; below 3 for none.
    """

    pit: bool
    numbers: np.ndarray
    detail: int = 1

    @classmethod
    def plain(cls, pit: bool, x: float, y: float, cover: float, radius: float) -> "Shape":
        numbers = np.zeros(len(POSE))
        numbers[:5] = x, y, math.log(cover), math.log(radius), USUAL_FLATTENING
        return cls(pit, numbers)

    def __getitem__(self, name: str) -> float:
        return float(self.numbers[POSE.index(name)])

    @property
    def cover(self) -> float:
        return math.exp(self["cover"])

    @property
    def radius(self) -> float:
        return math.exp(self["radius"])

    @property
    def lumpiness(self) -> float:
        """The root mean square of what the lumps add to the log radius."""
        return float(np.linalg.norm(self.numbers[len(POSE) :])) / math.sqrt(4 * math.pi)

    @property
    def lump_degrees(self) -> np.ndarray:
        return labels(self.detail)[0][_lumps(self.detail, self.pit)]

    def having(self, **pose: float) -> "Shape":
        numbers = self.numbers.copy()
        numbers[[POSE.index(name) for name in pose]] = list(pose.values())
        return replace(self, numbers=numbers)

    def detailed(self, detail: int) -> "Shape":
        """The same with more lumps, or with fewer."""
        numbers = np.zeros(len(POSE) + len(_lumps(detail, self.pit)))
        numbers[: len(self.numbers)] = self.numbers[: len(numbers)]
        return Shape(self.pit, numbers, detail)

    def wall(
        self,
        numbers: Float[Tensor, "batch number"],
        thickness: float,
        degree: int,
        *,
        moving: bool = False,
    ) -> Wall:
        """Walls of this kind and detail, for other numbers. `moving` adds their motions."""
        rings = rings_for(degree + 2)  # spare rings keep the lumps' products from aliasing
        table, weighted, ball = _rule(
            degree, self.detail, self.pit, rings, numbers.dtype, numbers.device
        )
        pose, lumps = numbers[:, : len(POSE)], numbers[:, len(POSE) :]
        swelling = (lumps @ table).exp()[:, None]
        coefficients = weighted @ _points(pose[:, None], swelling, ball, self.pit, thickness)[:, 0]
        if not moving:
            return Wall(coefficients, self.pit)
        # The map is analytic in the pose, so an imaginary step gives its derivative exactly.
        steps = torch.eye(len(POSE), dtype=numbers.dtype, device=numbers.device) * _IMAGINARY_STEP
        stepped = torch.complex(*torch.broadcast_tensors(pose[:, None], steps))
        by_pose = _points(stepped, swelling, ball, self.pit, thickness).imag
        stepped = torch.complex(swelling, swelling * _IMAGINARY_STEP)
        by_swelling = _points(pose[:, None], stepped, ball, self.pit, thickness).imag
        motions = torch.cat([by_pose, by_swelling * table[..., None]], 1) / _IMAGINARY_STEP
        projected = weighted @ motions.transpose(1, 2).flatten(2)
        return Wall(coefficients, self.pit, projected.unflatten(2, (-1, 3)).transpose(1, 2))


def _points(pose: Tensor, swelling: Tensor, ball: Tensor, pit: bool, thickness: float) -> Tensor:
    """(batch, variant, node, 3) from the pose (batch, variant, number) and the lumps' factor."""
    x, y, cover, radius, flat, stretch, skew, tilt_x, tilt_y, square, sharp, under = pose[
        ..., None
    ].unbind(-2)
    # At 1, `square` takes the curvature out of the top and the side; `sharp` the next term too.
    cos, sin = ball[2].square(), 1 - ball[2].square()
    wide = swelling * (1 + cos * (square / 2 + sharp * cos * 3 / 8))
    high = swelling * (1 + sin * (square / 2 + sharp * sin * 3 / 8)) * ball[2]
    a = wide * (stretch.exp() * ball[0] + skew * ball[1])
    b = wide * (skew * ball[0] + (1 + skew * skew) / stretch.exp() * ball[1])
    cover, radius, slope = cover.exp(), radius.exp(), tilt_x * a + tilt_y * b
    if pit:
        depth = thickness + (thickness - cover) * high * (-slope).exp()
    else:
        belly = (under.exp() - 1) * (1 + ball[2]) ** 3 / 4
        depth = cover + radius * (flat.exp() * (1 + high + belly) + slope)
        # The back face flattens a void that nears it, so no step of a fit can push one through.
        room = thickness - cover
        rounded = _ROUNDED * room * radius / (room + radius) * 2
        over = depth - thickness + _LIGAMENT / _ROUNDED * rounded
        depth = depth - (over + (over * over + rounded * rounded).sqrt()) / 2
    return torch.stack(torch.broadcast_tensors(x + radius * a, y + radius * b, depth), -1)


def _lumps(detail: int, pit: bool) -> np.ndarray:
    every = chosen(detail, pit)
    return every[labels(detail)[0][every] >= _FIRST_LUMP]


@lru_cache(maxsize=32)
def _rule(
    degree: int, detail: int, pit: bool, rings: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """The lumps (lump, node), the projection (harmonic, node) and the unit ball (3, node)."""
    rule = grid(max(degree, detail), rings, False, dtype, device)
    ball = directions(*gauss_rings(rings, False)[:2]).reshape(-1, 3).T
    lumps = rule.table[0][:, placed(_lumps(detail, pit), rule.weight)]
    weighted = rule.weighted[:, : (degree + 1) ** 2]
    return lumps.T.contiguous(), weighted.T.contiguous(), placed(ball.copy(), rule.weight)
