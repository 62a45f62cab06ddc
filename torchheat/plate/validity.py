"""Whether a set of walls is one that the forward model can solve."""

from collections.abc import Sequence
from itertools import permutations

import torch

from torchheat.plate.scene import Scene
from torchheat.plate.wall import Wall

_LEAST_COVER = 0.2  # of a cell: the cells would not resolve the contrast of a shallower defect
_LARGEST = 1.5  # times the view: a wider defect is a change of the whole plate
TOUCHING = 0.04  # of the smaller radius: no rule resolves a narrower gap between two walls


def valid(walls: Sequence[Wall], scene: Scene) -> bool:
    view = scene.cell * max(scene.data.shape[1:])
    for wall in walls:
        points, area = wall.nodes.points[0], wall.nodes.area[0]
        middle = wall.coefficients[0, 0] * wall.grid().table[0, 0, 0]
        outward = ((points - middle) * area).sum(-1) > 0
        inside = (points[:, 2] > _LEAST_COVER * scene.cell) & (points[:, 2] < scene.thickness)
        near = (points[:, :2] - middle[:2]).abs().amax(1) < _LARGEST * view / 2
        if not (outward & inside & near).all():
            return False
    return all(gap(*pair) > TOUCHING for pair in permutations(walls, 2))


def gap(one: Wall, other: Wall) -> float:
    """About how far one wall stays outside the other, over the smaller's radius."""
    points, targets = one.nodes.points[0], other.nodes.points[0]
    distance, nearest = torch.cdist(points, targets).min(1)
    normal = torch.nn.functional.normalize(other.nodes.area[0, nearest], dim=-1, eps=1e-30)
    height = ((points - targets[nearest]) * normal).sum(-1)
    radius = min(float((p.amax(0) - p.amin(0))[:2].max()) / 2 for p in (points, targets))
    return float(torch.maximum(height, height.sign() * distance / 2).min()) / radius
