"""Error bars: the linearised posterior, carried to the wall and to a cavity's measures."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import in_blocks, placed
from torchheat.section.geometry.curve import cross
from torchheat.section.geometry.depth import Depths
from torchheat.section.geometry.walls import POINTS
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.problem import Problem

_ARM = 0.5  # the hollows' lever over its root mean square, since those on opposite sides cancel
_BLOCK = 384  # fits at once: their walls' motions stay in a CPU's cache
_NEAREST = 6  # wall points whose depth is computed exactly


def describe_shapes(
    problem: Problem,
    layout: Layout,
    shapes: Float[Tensor, "batch cavity number"],
    spread: Float[Tensor, "batch source cavity number"],
    member: Tensor | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """The walls' standard deviations; area, centroid and thinnest wall; and those of these four.

    The shapes' error is the sum of the rows of `spread`, each times a standard normal number.
    """
    if not shapes.shape[1]:
        empty = shapes.new_empty(len(shapes), 0, 4)
        return shapes.new_empty(len(shapes), 0, POINTS), empty, empty
    both = shapes.to(problem.precision), spread.to(problem.precision)
    parts = [
        _describe(problem.forward(own).depth, layout, *block)
        for own, *block in in_blocks(_BLOCK, len(shapes), member, *both)
    ]
    sigma, measures, deviations = (
        torch.cat(part).to(shapes.dtype) for part in zip(*parts, strict=True)
    )
    return sigma, measures, deviations


def _describe(
    depth_map: Depths, layout: Layout, shapes: Tensor, spread: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    wall = layout.curve(shapes, POINTS)
    moves = layout.motion(shapes, wall) @ spread.movedim(1, -1)  # (batch, cavity, point, source)
    sigma = torch.linalg.vector_norm(moves, dim=-1)
    sector = cross(wall.points, wall.velocity) * (math.pi / POINTS)
    area = sector.sum(-1, keepdim=True)
    centroid = (sector[..., None, :] @ wall.points)[..., 0, :] * 2 / (3 * area)
    lever = (wall.points - centroid[..., None, :]) / area[..., None]
    moments = torch.cat([torch.ones_like(lever[..., :1]), lever], -1) * wall.weight[..., None]
    near = depth_map(wall.points)[0].topk(_NEAREST, largest=False).indices
    closest = wall.points.gather(2, near[..., None].expand(-1, -1, -1, 2))
    thinnest, which = depth_map.exact(closest).min(-1, keepdim=True)
    # Wiggles too fine to see hide hollows: of two walls that read alike, one with amplitude a in
    # mode j has (j − 1) a² less area. That is second order, but larger than the first.
    hidden = area * spread.square().sum(1) @ placed((layout.mode[:, None] - 1.0).clip(0), area)
    # The hollows lie where the wall is least sure, and move the centroid from there.
    doubt = sigma.square() * wall.weight
    arms = ((doubt[..., None, :] @ lever.square())[..., 0, :] / doubt.sum(-1, keepdim=True)).sqrt()
    second = hidden * torch.cat([torch.ones_like(area), _ARM * arms], -1)
    deviations = [
        (moments.mT @ moves).norm(dim=-1).hypot(second),
        sigma.gather(2, near.gather(2, which)),
    ]
    return sigma, torch.cat([area, centroid, thinnest], -1), torch.cat(deviations, -1)
