"""Random sets of cavities to train on."""

import numpy as np
import torch
from torch import Tensor

from torchheat.section.geometry.depth import DepthMap
from torchheat.section.geometry.families import slots, smooth
from torchheat.section.geometry.star import star_points, star_radius

MOST = 8
# The shares of parts with 0, 1, 2, ... cavities. Many cavities are rare, and slow to simulate.
COUNTS = np.array([3, 27, 17, 17, 15, 12, 4, 3, 2]) / 100
_MODES = 6
_NUMBERS = 3 + 2 * _MODES
_POOL = 1024  # cavities that fit the part, from which the sets are put together
_NODES = 32
_THIN_SHARE = 0.2  # of single cavities, grown until their wall is thin


def random_cavities(
    depth: DepthMap, counts: np.ndarray, generator: np.random.Generator, *, thin: bool = False
) -> Tensor:
    """(part, MOST, number) star shapes, NaN beyond each part's count or where no more fit.

    With `thin`, every cavity lies close under the surface.
    """
    scale = depth.deepest**0.6  # slim parts hold smaller cavities
    crowd = _fitting(depth, (0.09 * scale, 0.32 * scale), generator, thin)
    alone = _fitting(depth, (0.06 * scale, 0.6 * scale), generator, thin)
    grown = _grown(depth, len(counts), generator, thin)
    reach = (0.6 * star_radius(crowd, _NODES).amax(1) + 0.4 * crowd[:, 2].exp()).numpy()
    walls = star_points(crowd, _NODES)
    centres = crowd[:, :2].numpy()
    parts = crowd.new_full((len(counts), MOST, _NUMBERS), torch.nan)
    for row, count in enumerate(counts.tolist()):
        if count == 1:
            large = generator.random() < (3.5 if thin else 1) * _THIN_SHARE
            parts[row, 0] = grown[row] if large else alone[generator.integers(len(alone))]
            continue
        gap = generator.uniform(0.1, 0.3) * scale
        free = reach < np.quantile(reach, min(1, 4 / max(count, 1)))
        chosen: list[int] = []
        while len(chosen) < count and free.any():
            pick = generator.choice(np.flatnonzero(free))
            free[pick] = False
            if chosen and torch.cdist(walls[pick], walls[chosen].flatten(0, 1)).min() < 0.7 * gap:
                continue
            chosen.append(pick)
            free &= np.linalg.norm(centres - centres[pick], axis=1) > reach + reach[pick] + gap
        parts[row, : len(chosen)] = crowd[chosen]
    return parts


def _unplaced(count: int, generator: np.random.Generator) -> np.ndarray:
    """Shapes of radius 1 at the origin: from nearly round to lobed, and some slots."""
    modes = smooth(generator, count, _MODES)[:, 1:] * generator.uniform(0.2, 1.3, (count, 1))
    slotted = generator.random(count) < 0.08
    modes[slotted] = slots(generator, int(slotted.sum()))[:, 1 : 1 + 2 * _MODES]
    return np.c_[np.zeros((count, 3)), modes]


def _places(depth: DepthMap, least: float, count: int, generator: np.random.Generator) -> Tensor:
    room = depth.places[depth.depths >= least]
    return room[generator.integers(len(room), size=count)]


def _fitting(
    depth: DepthMap, radii: tuple[float, float], generator: np.random.Generator, thin: bool
) -> Tensor:
    shapes = torch.from_numpy(_unplaced(3 * _POOL, generator))
    shapes[:, :2] = _places(depth, 0.15 * depth.deepest, len(shapes), generator)
    shapes[:, 2] = torch.from_numpy(np.log(generator.uniform(*radii, len(shapes))))
    wall = depth(star_points(shapes, _NODES))[0].amin(1) / depth.deepest**0.6
    fits = wall > torch.from_numpy(generator.uniform(0.07, 0.17, len(shapes)))
    return shapes[fits & (wall < (0.25 if thin else torch.inf))][:_POOL]


def _grown(depth: DepthMap, count: int, generator: np.random.Generator, thin: bool) -> Tensor:
    """Bores: near the middle, and as large as a wall drawn at random lets them be."""
    shapes = torch.from_numpy(
        _unplaced(count, generator) * generator.uniform(0.05, 0.7, (count, 1))
    )
    shapes[:, :2] = _places(depth, (0.93 if thin else 0.8) * depth.deepest, count, generator)
    wall = (
        torch.from_numpy(generator.uniform(0.06, 0.2 if thin else 0.35, count)) * depth.deepest**0.6
    )
    shapes[:, 2], step = np.log(0.4 * depth.deepest), 1.0
    for _ in range(8):  # bisection
        fits = depth(star_points(shapes, 2 * _NODES))[0].amin(1) > wall
        shapes[:, 2] += torch.where(fits, step, -step)
        step /= 2
    return shapes
