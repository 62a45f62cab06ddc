"""How far a reconstructed boundary lies from the true one."""

import math
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.checks import as_tensor, check_tensor
from torchheat.modes import guarded
from torchheat.section.geometry.curve import cross, separation

_SAMPLES = 512  # along each curve: twice a result's points
_BLOCK = 16  # pairs of boundaries at once: their distances stay in the cache


@guarded
def shape_error(found: Any, true: Any) -> Tensor:
    """(batch,) the shape error of (batch, cavity, point, 2) boundaries, as a fraction.

    It is the root-mean-square distance between two curves, taken both ways along their length,
    over the radius of the circle with the true cavity's area. With several cavities it is the
    worst true cavity's, against its nearest match. It is infinite if their numbers differ.
    """
    found, true = as_tensor("found", found), as_tensor("true", true)
    check_tensor("found", found, ("batch", "cavity", "point", 2))
    check_tensor("true", true, (len(found), "cavity", "point", 2))
    if not (found.shape[1] and true.shape[1]):
        return found.new_full((len(found),), 0 if found.shape[1] == true.shape[1] else math.inf)
    chunks = zip(found.split(_BLOCK), true.to(found).split(_BLOCK), strict=True)
    return torch.cat([_errors(*chunk) for chunk in chunks])


def _errors(found: Tensor, true: Tensor) -> Tensor:
    have, want = (curves.isfinite().all(-1).all(-1) for curves in (found, true))
    origin = true[:, :1, :1].nan_to_num(0)
    found, true = (found - origin).nan_to_num(0)[:, None], (true - origin).nan_to_num(0)[:, :, None]
    square = (gaps(_even(found), true).square() + gaps(_even(true), found).square()).mean(-1) / 2
    area = cross(true, true.roll(-1, -2)).sum(-1).abs() / 2
    errors = (square * math.pi / area).sqrt().masked_fill(~have[:, None], math.inf).amin(2)
    return errors.masked_fill(~want, 0).amax(1).masked_fill(have.sum(1) != want.sum(1), math.inf)


def gaps(points: Float[Tensor, "... point 2"], curve: Float[Tensor, "... node 2"]) -> Tensor:
    """The distance from each point to the closed polygon."""
    dx, dy, square = separation(points, curve)
    along_x, along_y = (curve.roll(-1, -2) - curve)[..., None, :, :].unbind(-1)
    length = (along_x**2 + along_y**2).clamp_min(torch.finfo(curve.dtype).tiny)
    ahead = (dx * along_x).addcmul_(dy, along_y)
    share = (ahead / length).clamp_(0, 1)
    return square.addcmul_(share, share * length - 2 * ahead).amin(-1).clamp_min(0).sqrt()


def _even(curve: Tensor) -> Tensor:
    edge = curve.roll(-1, -2) - curve
    length = edge.norm(dim=-1)
    # Not cumsum, which CUDA refuses under deterministic algorithms.
    ends = length @ length.new_ones(length.shape[-1], length.shape[-1]).triu()
    share = (torch.arange(_SAMPLES, dtype=curve.dtype, device=curve.device) + 0.5) / _SAMPLES
    wanted = ends[..., -1:] * share
    index = torch.searchsorted(ends, wanted).clamp_max(curve.shape[-2] - 1)
    within = 1 - (ends.gather(-1, index) - wanted) / length.gather(-1, index)
    return (
        curve.take_along_dim(index[..., None], -2)
        + edge.take_along_dim(index[..., None], -2) * within[..., None]
    )
