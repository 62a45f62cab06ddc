"""The fewest nodes that give a wanted accuracy.

The error falls exponentially with the number of nodes, at a rate set by the wall's bends, by γ
and by its distance from the surface and from other walls. The factors here bound the rates seen
on random cavities in round, rectangular and kite-shaped parts; tests/test_forward.py holds them.
"""

from collections.abc import Iterator

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from torchheat.batch import placed
from torchheat.section.forward.model import Model
from torchheat.section.geometry.curve import Curve, separation

Nodes = tuple[int, int]  # nodes on each wall, nodes on the surface

# Few rungs, since the samples on one rung are solved together.
_WALL_NODES = (12, 16, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320)
_SURFACE_NODES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
COARSEST = _SURFACE_NODES[0]


def clearance(model: Model, wall: Curve) -> tuple[Tensor, Tensor]:
    """Each node's distance from the surface and other walls, and the surface's crowding there."""
    depth, speed = model.specimen.depth(wall.points)
    crowding = speed / depth
    cavities, nodes = depth.shape[1:]
    if cavities > 1:
        square = separation(*[wall.points.flatten(1, 2)] * 2)[2]
        square = square.view(-1, cavities, nodes, cavities, nodes).amin(-1)
        own = torch.eye(cavities, dtype=torch.bool, device=depth.device)[:, None]
        depth = torch.minimum(depth, square.masked_fill(own, torch.inf).amin(-1).sqrt())
    return depth, crowding


def choose_nodes(
    model: Model, wall: Curve, gap: Tensor, crowding: Tensor, digits: Float[Tensor, " batch"]
) -> Int[Tensor, "batch 2"]:
    """The node counts for a relative error of e^−digits in what the cavities add to the readings."""
    specimen = model.specimen
    digits = digits + (digits - 11).clamp_min(0)  # concave stretches converge more slowly
    waves = model.kernel.wavenumber
    per_digit = torch.maximum(1.45 * wall.speed / gap, 0.9 * waves * wall.speed).amax(-1)
    per_digit = torch.maximum(per_digit, 0.55 * wall.tightness()).amax(-1).clamp_min(2)
    on_wall = per_digit * (digits + (0 if specimen.cooling is None else 3))
    bends = 4.2 * max(specimen.tightness - 1, 0) ** 0.5
    rate = 0.58 if bends < 1 and specimen.loss < 0.05 else 0.85
    on_surface = (rate * crowding.amax((1, 2))).clamp_min(bends) * digits
    return torch.stack([_rung(on_wall, _WALL_NODES), _rung(on_surface, _SURFACE_NODES)], -1)


def _rung(wanted: Tensor, ladder: tuple[int, ...]) -> Tensor:
    rungs = placed(np.array(ladder), wanted)
    return rungs[(wanted[:, None] > rungs[:-1]).sum(-1)]


def chunks_by_nodes(
    model: Model, grids: np.ndarray, columns: int, like: Tensor, cavities: int
) -> Iterator[tuple[Nodes, Tensor]]:
    """The rows that share node counts, in chunks of bounded memory."""
    keys = grids[:, 0] * 4096 + grids[:, 1]
    for key in np.unique(keys).tolist():
        grid, rows = divmod(key, 4096), np.flatnonzero(keys == key)
        size = model.chunk(grid[0] * cavities, grid[1], columns, like)
        for part in np.array_split(rows, -(-len(rows) // size)):
            yield grid, placed(part, like)
