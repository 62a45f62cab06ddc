"""The smoothness prior, and its choice by the data.

Mode j of a log radius has the standard deviation scale · (j/2)^−decay. Each of a few such priors
is weighted by its evidence in the linearised problem, and their variances are averaged.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.section.geometry.curve import Curve
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.problem import Problem

CANDIDATES = ((0.14, 1.5), (0.14, 2.5), (0.4, 1.5), (0.4, 2.5), (0.04, 1.5))  # scale, decay
_CIRCLE_SD = (1.0, 1.0, 1.5)  # wide: they only keep an unseen cavity's numbers finite
_THIN = 0.15  # of the part's greatest depth
_BARRIER = 300.0
_LOG_RADIUS = -1.5
_FRAME_SD = (3.0, 0.5, 0.7)  # its angle, stretch and bend
_REDUNDANT = 0.003


class Prior:
    """Independent normal priors on the unknowns.

    Attributes:
        mean: (unknown,).
        variances: (candidate, unknown).
    """

    def __init__(self, problem: Problem, layout: Layout, like: Tensor) -> None:
        settings, mode = problem.settings, layout.mode[layout.mode > 0]
        candidates = dict.fromkeys(
            (
                settings.prior_scale or scale,
                decay if settings.prior_decay is None else settings.prior_decay,
            )
            for scale, decay in (
                CANDIDATES if layout.cavities and layout.modes > 1 else CANDIDATES[:1]
            )
        )
        rows = []
        for scale, decay in candidates:
            # The centre does the work of mode 1, and a frame's stretch that of mode 2.
            spread = np.where(mode <= 1 + layout.bent, _REDUNDANT, scale * (mode / 2) ** -decay)
            shape = np.r_[_CIRCLE_SD, spread, _FRAME_SD * layout.bent]
            rows.append(np.r_[np.tile(shape, layout.cavities), problem.extra_sd])
        self.variances = like.new_tensor(np.array(rows) ** 2)
        self.mean = torch.zeros_like(self.variances[0])
        layout.split(self.mean)[0][:, 2].fill_(_LOG_RADIUS)

    def penalty(self, point: Tensor, precision: Tensor) -> Tensor:
        return (precision * (point - self.mean) ** 2).sum(-1)

    def choose(self, point: Tensor, hessian: Tensor, gradient: Tensor) -> Tensor:
        """(batch, unknown) the precision that the data favour."""
        precisions = 1 / self.variances
        if len(precisions) == 1:
            return precisions.expand_as(point)
        point, hessian, gradient = point[:, None], hessian[:, None], gradient[:, None]
        factor = posterior_factor(hessian, precisions)
        pull = (gradient + precisions * (point - self.mean))[..., None]
        gain = torch.linalg.solve_triangular(factor, pull, upper=False).square().sum((-1, -2))
        volume = (factor.diagonal(dim1=-2, dim2=-1).square() * self.variances).log().sum(-1)
        evidence = (gain - self.penalty(point, precisions) - volume) / 2
        return 1 / (evidence.nan_to_num(0).softmax(-1) @ self.variances)


def thin_wall_barrier(problem: Problem, wall: Curve, motion: Tensor) -> Tensor:
    """The Gram matrix of a penalty on thin walls, for all unknowns.

    Data that see a thin wall overrule it at once. It keeps a side that no sensor sees from
    drifting into the surface.
    """
    depths = problem.model.specimen.depth
    depth, ahead = depths(torch.stack([wall.points, wall.points + 0.005 * wall.normal]))[0]
    depth, weight = depth.clamp_min(1e-3), (_BARRIER / depth.shape[-1]) ** 0.5
    thinness = (_THIN * depths.deepest / depth).log().clamp_min(0)
    slope = (thinness > 0) * (depth - ahead) / (0.005 * depth)
    blocks = torch.diag_embed((slope[..., None] * motion).movedim(1, -1), dim1=1, dim2=3)
    rows = pad(blocks.flatten(1, 2).flatten(2), (0, len(problem.extra_sd)))
    rows = weight * torch.cat([rows, thinness.flatten(1)[..., None]], -1)
    return rows.mT @ rows


def posterior_factor(hessian: Tensor, precision: Tensor) -> Tensor:
    """The Cholesky factor of the posterior's precision matrix."""
    diagonal = hessian.diagonal(dim1=-2, dim2=-1)
    rounding = 8 * torch.finfo(hessian.dtype).eps * diagonal  # keeps it definite in float32
    total = hessian.expand(*torch.broadcast_shapes(diagonal.shape, precision.shape), -1).clone()
    total.diagonal(dim1=-2, dim2=-1).add_(precision + rounding)
    return torch.linalg.cholesky_ex(total).L
