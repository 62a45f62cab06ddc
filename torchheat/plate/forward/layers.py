"""Layer potentials of a wall, or of its images, at points away from it."""

import math
from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.plate.slab import Image
from torchheat.plate.wall import Nodes

_FARTHEST = 60.0  # e^−r is cut here, before its products become denormal numbers, which are slow
_BLOCK = 2**15  # pairs of points at a time: their powers then stay in the processor's cache


def add_powers(total: Tensor | None, factor: Tensor, distance: Tensor, count: int) -> Tensor:
    """Add factor · r^j e^{−r}, for j < count along a new first axis, to `total`."""
    term = factor * distance.clamp(max=_FARTHEST).neg_().exp_()
    if total is None:
        total = term.new_empty(count, *term.shape)
        total[0] = term
        for j in range(1, count):
            torch.mul(total[j - 1], distance, out=total[j])
        return total
    for row in total:
        row.add_(term)
        term.mul_(distance)
    return total


def single_layer(
    face: Float[Tensor, "point 2"], source: Nodes, images: Sequence[Image], count: int
) -> Float[Tensor, "batch power point harmonic"]:
    """∫ Y r^j e^{−r} / 4πr over the sphere, summed over the images, at points of the face."""
    x, y, z = source.points[:, None].unbind(-1)
    blocks = []
    for points in face.split(max(1, _BLOCK // x.numel())):
        across, total = (points[:, :1] - x).square_() + (points[:, 1:] - y).square_(), None
        for sign, offset, weight in images:
            distance = (across + (sign * z + offset).square()).sqrt_()
            total = add_powers(total, weight / (4 * math.pi) / distance, distance, count)
        assert total is not None
        blocks.append(total @ source.grid.weighted)
    return torch.cat(blocks, 2).transpose(0, 1)


def double_layer(
    target: Float[Tensor, "batch point 3"], source: Nodes, images: Sequence[Image], count: int
) -> tuple[Float[Tensor, "batch power point harmonic"], Float[Tensor, "batch point"]]:
    """∫ Y r^j e^{−r} (x − y)·n / 4πr³ over the images of a wall, and Laplace's layer of 1."""
    x, y, z = source.points[:, None].unbind(-1)
    area = (source.area[:, None] / (4 * math.pi)).unbind(-1)
    blocks, sums = [], []
    for points in target.split(max(1, _BLOCK // x.numel()), 1):
        dx, dy = points[..., :1] - x, points[..., 1:2] - y
        across, outward = torch.addcmul(dx * dx, dy, dy), torch.addcmul(dx * area[0], dy, area[1])
        total, laplace = None, torch.zeros_like(points[..., 0])
        for sign, offset, weight in images:
            dz = sign * (points[..., 2:] - offset) - z
            square = torch.addcmul(across, dz, dz)
            distance = square.sqrt()
            factor = torch.addcmul(outward, dz, area[2]).div_(square.mul_(distance)).mul_(weight)
            laplace += factor @ source.grid.weight
            total = add_powers(total, factor, distance, count)
        assert total is not None
        blocks.append(total @ source.grid.weighted)
        sums.append(laplace)
    return torch.cat(blocks, 2).transpose(0, 1), torch.cat(sums, 1)
