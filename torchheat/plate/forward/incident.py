"""The sound plate's field on a wall, as a series."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.lamp import Lamp
from torchheat.plate.slab import Slab
from torchheat.series.root import taylor

_DEEPEST = 3.0  # for each order: below this depth the series has fallen under 1e-5
_FAINT = 1e-4  # of the strongest mode: a weaker one changes no contrast that could be seen
_SPARE_TERMS = 12  # Chebyshev terms beyond one for each unit of depth; they reach about 1e-9


@dataclass(frozen=True, eq=False)
class Incident:
    """Each of a lamp's modes as a Chebyshev series in the depth.

    Attributes:
        table: (mode, term, 2, order) of the field and of its derivative by the depth.
    """

    waves: Tensor
    phases: Tensor
    table: Tensor
    deepest: float

    @classmethod
    def under(cls, lamp: Lamp, slab: Slab, orders: int, like: Tensor) -> "Incident":
        deepest = min(slab.thickness, _DEEPEST * orders)
        kept = abs(lamp.amplitude) > _FAINT * abs(lamp.amplitude).max()
        table = _table(slab, tuple(lamp.wavenumber), deepest, orders)[kept]
        arrays = lamp.waves[kept], lamp.phases[kept], table * lamp.amplitude[kept, None, None, None]
        waves, phases, scaled = (placed(array, like) for array in arrays)
        return cls(waves, phases, scaled, deepest)

    def at(
        self, points: Float[Tensor, "batch node 3"], area: Float[Tensor, "batch node 3"]
    ) -> tuple[Float[Tensor, "batch order node"], Float[Tensor, "batch order node"]]:
        """The field, and its gradient's product with `area`."""
        phase = torch.addcmul(self.phases, points[..., None, :2], self.waves)
        cos, slope = phase.cos(), -phase.sin() * self.waves * area[..., None, :2]
        factors = torch.stack([cos.prod(-1), (slope * cos.flip(-1)).sum(-1)])
        angle = (points[..., 2] * (2 / self.deepest) - 1).clamp(-1, 1).acos()
        terms = torch.arange(self.table.shape[1], dtype=points.dtype, device=points.device)
        by_term = (factors @ self.table.flatten(1)).unflatten(-1, (len(terms), -1))
        summed = ((angle[..., None] * terms).cos()[..., None] * by_term).sum(-2)
        plain, sideways = summed.unflatten(-1, (2, -1))
        flux = sideways[..., 0, :] + plain[..., 1, :] * area[..., 2:]
        return plain[..., 0, :].mT, flux.mT


@lru_cache(maxsize=8)
def _table(slab: Slab, wavenumbers: tuple[float, ...], deepest: float, orders: int) -> np.ndarray:
    terms = int(deepest) + _SPARE_TERMS
    nodes = np.polynomial.chebyshev.chebpts1(terms)
    depth, squares = (nodes[:, None] + 1) * deepest / 2, np.square(wavenumbers)[:, None, None]
    values = taylor(lambda w: slab.field(np.sqrt(w**2 + squares), depth), orders)
    table = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, terms - 1)) @ values
    return np.moveaxis(table, 0, 2)
