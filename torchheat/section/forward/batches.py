"""The readings for many cavities, each solved on the nodes that it needs."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.section.forward.model import Model
from torchheat.section.forward.resolution import choose_nodes, chunks_by_nodes, clearance
from torchheat.section.geometry.curve import Curve
from torchheat.section.geometry.star import modes_of, star_curve

Walls = Callable[[Tensor, int], Curve]  # from rows of shapes and a node count to their curves

_LEAST_PROBES, _PROBES_PER_MODE = 32, 3  # a shape's bends and thinnest wall show on so many points
_PROBE_STEP = 8  # a vector register's numbers
_PROBED_PAIRS = 2**18  # of points, at once: their distances stay in the cache


def probe_nodes(modes: int) -> int:
    """Enough nodes to judge a shape's geometry."""
    return max(_LEAST_PROBES, _PROBES_PER_MODE * (modes + 1) // _PROBE_STEP * _PROBE_STEP)


def scattered(
    model: Model,
    shapes: Tensor,
    flux: Float[Tensor, "#batch order pattern load"],
    digits: float,
    *,
    walls: Walls = star_curve,
    probe: int | None = None,
) -> Float[Tensor, "batch order sensor load"]:
    """What (batch, cavity, ...) shapes add to the sound part's readings, to e^−digits."""
    grids, probe = [], probe or probe_nodes(modes_of(shapes))
    for block in shapes.split(max(1, _PROBED_PAIRS // probe**2)):
        wall = walls(block, probe)
        wanted = block.new_full((len(block),), digits)
        grids.append(choose_nodes(model, wall, *clearance(model, wall), wanted))
    parts, order = [], []
    host = torch.cat(grids).cpu().numpy()
    for grid, rows in chunks_by_nodes(model, host, flux.shape[-1], shapes, shapes.shape[1]):
        loads = flux if len(flux) == 1 else flux[rows]
        parts.append(model.solve(walls(shapes[rows], grid[0]), grid[1], loads).scattered)
        order.append(rows)
    return torch.cat(parts)[torch.cat(order).argsort()]


def pattern_responses(
    model: Model,
    shapes: Tensor,
    digits: float,
    precision: torch.dtype,
    *,
    walls: Walls = star_curve,
    probe: int | None = None,
) -> Float[Tensor, "batch order sensor pattern"]:
    """The readings under a unit of each pattern. The cavities are solved in `precision`."""
    sound = model.sound(shapes).expand(len(shapes), -1, -1, -1)
    if not shapes.shape[1]:
        return sound
    shapes, patterns = shapes.to(precision), sound.shape[-1]
    units = shapes.new_zeros(1, model.kernel.orders, patterns, patterns)
    units[0, 0].diagonal().fill_(1)
    return sound + scattered(model, shapes, units, digits, walls=walls, probe=probe)
