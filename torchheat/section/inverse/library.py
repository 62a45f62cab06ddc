"""Circles all over a part, and what each adds to its readings."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.section.forward.circles import circle_readings
from torchheat.section.forward.model import Model, Specimen

# Lengths are in units of the part's radius, or shares of its greatest depth.
_SHALLOWEST, _SMALLEST = 0.14, 0.04  # shares: a centre's depth, and a radius
# Centres lie a share of their depth apart, at most a share of the greatest, and at least a length.
_SPACING, _WIDEST_SPACING, _CLOSEST = 0.6, 0.17, 0.1
_SAME_DEPTH = 1e-4  # a symmetric part has places equally deep, among which rounding must not choose
_RADII = (0.08, 0.16, 0.27, 0.4, 0.55, 0.7)  # over the centre's depth: a descent spans each step
_BORES, _CENTRAL = (0.8, 0.87, 0.92), 0.9  # further radii, for centres this share deep
_THINNEST, _THINNEST_SHARE = 0.06, 0.3  # a wall: any thinner needs too many nodes


@lru_cache(maxsize=4)
def _family(specimen: Specimen) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(centre, 3) x, y and depth; (centre, size) radii; and which of those are kept."""
    depths, deepest = specimen.depth.depths.numpy(), specimen.depth.deepest
    free = np.flatnonzero(depths > _SHALLOWEST * deepest)
    free = free[np.argsort(-(depths[free] / _SAME_DEPTH).round(), kind="stable")]
    places, chosen = specimen.depth.places.numpy().view(complex)[:, 0], []
    spacing = np.maximum(np.minimum(_SPACING * depths, _WIDEST_SPACING * deepest), _CLOSEST)
    x, y, reach = (part[free].astype(np.float32) for part in (places.real, places.imag, spacing**2))
    open_, first = np.ones(len(free), bool), 0
    while open_[first]:  # the deepest place that is left, which clears those around it
        chosen.append(free[first])
        open_[first:] &= (x[first:] - x[first]) ** 2 + (y[first:] - y[first]) ** 2 > reach[first]
        first = int(open_.argmax())
    depth = depths[chosen, None]
    radii = depth * (_RADII + _BORES)
    thinnest = min(_THINNEST, _THINNEST_SHARE * deepest)
    kept = (radii > _SMALLEST * deepest) & (depth - radii > thinnest)
    kept[:, len(_RADII) :] &= depth > _CENTRAL * deepest
    return np.c_[places[chosen, None].view(float), depth], radii, kept


@lru_cache(maxsize=256)  # more than a lot has members
def library(specimen: Specimen) -> np.ndarray:
    """(entry, 4): x, y, log radius and wall thickness. Shallow centres lie closer."""
    centres, radii, kept = _family(specimen)
    own, radius = centres[kept.nonzero()[0]], radii[kept]
    return np.column_stack([own[:, :2], np.log(radius), own[:, 2] - radius])


@dataclass(frozen=True)
class Signatures:
    """`values` is (order, sensor, entry): what each circle adds to the readings."""

    values: Tensor

    @cached_property
    def products(self) -> Tensor:
        """(order × order × sensor, entry), from which a large batch's powers are one product."""
        return (self.values[:, None] * self.values).flatten(0, 2)


@lru_cache(maxsize=16)
def signatures_of(model: Model, flux: tuple[float, ...], device: torch.device) -> Signatures:
    """Under heaters whose (order, pattern) series are `flux`, flattened."""
    centres, radii, kept = _family(model.specimen)
    like = torch.empty(0, dtype=torch.float32, device=device)
    loads = placed(np.reshape(flux, (model.kernel.orders, -1)), like)
    readings = circle_readings(model, placed(centres[:, :2], like), placed(radii, like), loads)
    chosen = readings.flatten(0, 1).index_select(0, placed(np.flatnonzero(kept), like))
    return Signatures(chosen.flatten(1).T.contiguous().view(*chosen.shape[1:], -1))
