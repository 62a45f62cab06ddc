"""The sound plate: its temperature under a lamp, and the images that make its Green's function.

Lengths are in units of √(α/κ), so the transformed heat equation is Δu = w² u with w² = s/κ.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from torchheat.series.laguerre import weights

# Loss, in the slab's units, up to which a line of images needs only 0, 1, 2 or 3 points, and 4
# beyond. Each keeps the contrast to about 1e-3; the line carries about twice the loss of it.
_LINE_POINTS = (5e-4, 3e-3, 0.015, 0.05)
THINNEST = 0.05  # a thinner slab has hundreds of images, and no frame shows heat cross it
_LINE_DECAY = 0.8  # how fast the kernel falls along that line, over the times that count


class Image(NamedTuple):
    """A source at the depth z has this image at sign · z + offset."""

    sign: int
    offset: float
    weight: float


@dataclass(frozen=True)
class Slab:
    """A plate that loses heat from both faces, ∂u/∂n = −loss · u."""

    thickness: float
    loss: float

    def field(self, decay: np.ndarray, depth: np.ndarray | float = 0.0) -> np.ndarray:
        """(2, ...): u and ∂u/∂z under a unit flux; `decay` is √(w² + q²) for a wavenumber q."""
        echo = (decay - self.loss) / (decay + self.loss)
        down, up = np.exp(-decay * depth), echo * np.exp(-decay * (2 * self.thickness - depth))
        size = (decay + self.loss) * (1 - echo**2 * np.exp(-2 * decay * self.thickness))
        return np.stack([down + up, decay * (up - down)]) / size

    @lru_cache(maxsize=16)  # noqa: B019 - a slab is two numbers
    def images(self, reach: float, spare_points: int = 0) -> list[Image]:
        """The source and those of its images that can lie within `reach` of the plate.

        A face with loss reflects by (k − loss)/(k + loss). The m-th power of that is a mirror image
        less a line of images behind it, of density 2 loss e^{−loss ξ} L¹_{m−1}(2 loss ξ).
        """
        count = int(np.searchsorted(_LINE_POINTS, self.loss)) + spare_points * (self.loss > 0)
        nodes, rule = np.polynomial.laguerre.laggauss(count) if count else np.zeros((2, 0))
        rate = _LINE_DECAY + self.loss
        behind, rule = nodes / rate, rule * np.exp(nodes) / rate
        most, images = math.ceil(reach / (2 * self.thickness)) + 1, []
        for n in range(-most, most + 1):
            for sign, bounces in ((1, abs(2 * n)), (-1, abs(2 * n - 1))):
                offset, away = 2 * n * self.thickness, 1 if n > 0 else -1
                images.append(Image(sign, offset, 1.0))
                if bounces:
                    line = -2 * self.loss * weights(self.loss * behind, bounces).sum(-1) * rule
                    places = offset + away * behind
                    images += [Image(sign, *pair) for pair in zip(places, line, strict=True)]
        return images


def seen_from_face(images: list[Image]) -> list[Image]:
    """The same at z = 0, where an image and its mirror image in the face act as one."""
    merged: dict[tuple[int, float], float] = defaultdict(float)
    for sign, offset, weight in images:
        merged[1, sign * offset + 0.0] += weight
    return [Image(*place, weight) for place, weight in merged.items()]
