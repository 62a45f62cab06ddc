"""The paper's measure of a reconstruction's error."""

import numpy as np
import torch
from torch import Tensor

from torchheat.checks import Array, as_tensor, check_tensor
from torchheat.modes import guarded
from torchheat.section.geometry.curve import angles, cross
from torchheat.section.geometry.walls import resampled

_RAYS = angles(360) + 0.001  # turned a little, so that none passes through a circle's node
_NODES = 1024  # chords then lie within 1e-5 of the curve
_CURVES_AT_ONCE = 16  # each has a matrix of nodes by rays


@guarded
def radial_error(found: Array, true: Array) -> Tensor:
    """(batch,) the relative L2 error of the radius about the origin, of (batch, node, 2) curves.

    Where a ray from the origin meets a curve more than once, the farthest point counts.
    """
    found = as_tensor("found", found)
    true = as_tensor("true", true, like=found)
    check_tensor("found", found, ("batch", "node", 2))
    check_tensor("true", true, (len(found), "node", 2), like=found)
    rays = found.new_tensor(np.exp(1j * _RAYS)[:, None].view(float))

    def radius(curve: Tensor) -> Tensor:
        points = resampled(curve, _NODES).points
        left = points @ torch.stack([-rays[:, 1], rays[:, 0]]) > 0
        sample, node, ray = (~left & left.roll(-1, 1)).nonzero().unbind(1)
        edge = points.roll(-1, 1)[sample, node] - points[sample, node]
        reach = cross(points[sample, node], edge) / cross(rays[ray], edge)
        farthest = curve.new_zeros(len(curve) * len(rays))
        return farthest.scatter_reduce(0, sample * len(rays) + ray, reach, "amax").view(
            len(curve), -1
        )

    radii = [
        torch.cat([radius(block) for block in curves.split(_CURVES_AT_ONCE)])
        for curves in (found, true)
    ]
    error = (radii[0] - radii[1]).norm(dim=1) / radii[1].norm(dim=1)
    return error.masked_fill(found.isnan().any(-1).any(-1), torch.nan)
