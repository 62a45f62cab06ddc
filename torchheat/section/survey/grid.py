"""The grid on which a specimen's pictures are drawn."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.section.forward.model import Specimen
from torchheat.section.survey.turning import turned

_CELL = 0.088  # of the radius of a round part, which then fills 24 × 24 cells
_SLIMMING = 0.4  # the cell follows this power of the greatest depth: slim parts hold less
_MOST_CELLS = 160  # along a side, so that a sliver of a part cannot fill the memory
_MULTIPLE = 4  # of cells along a side, so that a picture can be halved twice
_SHALLOWEST = 0.9  # cells; a circle nearer the surface is seen by one sensor or none
_ROUND = 0.02  # a part with less elongation has no long axis worth turning to
_PROBE_OF_DEPTH, _LARGEST_PROBE = 0.45, 1.5  # small enough to be solved on the fewest nodes


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells over a part, in rows along its long axis.

    Attributes:
        angle: of the rows, in the part's frame.
        cell: a cell's side.
        places: (row, column, 2) the cells' centres, in the frame that is turned by `angle`.
        depth: (row, column) below the surface; negative outside.
        inside: (point,) the flat indices of the cells that pictures cover.
        probes: (point, 3) a small circle in each of those, in the part's frame.
    """

    angle: float
    cell: float
    places: Tensor
    depth: Tensor
    inside: np.ndarray
    probes: Tensor

    def spread(self, values: Float[Tensor, "... point"]) -> Float[Tensor, "... row column"]:
        """Values at the points as pictures, zero elsewhere."""
        flat = values.new_zeros(*values.shape[:-1], self.depth.numel())
        flat = flat.index_copy_(-1, placed(self.inside, values), values)
        return flat.unflatten(-1, self.depth.shape)


@lru_cache(maxsize=32)
def grid_of(specimen: Specimen) -> Grid:
    surface, velocity = specimen.outline.sample(512), specimen.outline.sample(512, 1)
    # The area's second moment ∫ z² dA, over a round part's ∫ |z|² dA.
    moment = np.mean(surface**2 * (surface.conj() * velocity).imag)
    angle = float(np.angle(moment)) / 2 if abs(moment) > _ROUND else 0.0
    lying = (surface * np.exp(-1j * angle))[:, None].view(float)
    low, high = lying.min(0), lying.max(0)
    cell = max(_CELL * specimen.depth.deepest**_SLIMMING, float((high - low).max()) / _MOST_CELLS)
    counts = [_MULTIPLE * math.ceil((side / cell - 1) / _MULTIPLE) for side in high - low]
    axes = [
        middle + cell * (np.arange(count) - (count - 1) / 2)
        for middle, count in zip((low + high) / 2, np.maximum(counts, _MULTIPLE), strict=True)
    ]
    places = torch.from_numpy(np.stack(np.meshgrid(*axes), -1))
    circles = torch.cat([places, torch.zeros_like(places[..., :1])], -1).flatten(0, 1)
    circles = turned(circles, angle)
    depth = specimen.depth(circles[:, :2])[0]
    inside = np.flatnonzero((depth >= min(_SHALLOWEST * cell, depth.max().item())).numpy())
    probes = circles[inside]
    probes[:, 2] = (_PROBE_OF_DEPTH * depth[inside]).clamp_max(_LARGEST_PROBE * cell).log()
    return Grid(angle, cell, places.float(), depth.view(places.shape[:2]).float(), inside, probes)
