"""How much of each scalable block there is: the evidence's choice among a ladder of scales.

Most blocks of one problem are of a kind, all large or all slight, so the scales are drawn about a
common one and few depart from it. Each block's likelihood is taken with the others at their
present scales, and a few such rounds settle them. The variances are averaged over the ladder, not
picked from it, so a block that the data cannot see keeps some width.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchheat.batch import placed
from torchheat.fitting.linear import Linear, factorised, forwards, inverted, log_volume
from torchheat.fitting.prior import Prior

_LADDER = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 2.0)  # from nothing that matters to a poor example
_COMMON = len(_LADDER) - 1  # the last rung is for single blocks: all at once could hide anything
_DEPARTS = 0.1  # the chance that a block is not at the common scale
_ROUNDS = 3  # one finds the common scale, one the departures, and one sorts out look-alikes
_CHANCE = 2.0  # standard deviations by which a block of zeros may seem to be more


def chosen_scales(prior: Prior, linear: Linear, point: Tensor, precision: Tensor) -> Tensor:
    """(batch, unknown) factors on the blocks' standard deviations; 1 where they are not scalable.

    `linear` is the linearisation at `point`. `precision` is used for the other blocks.
    """
    blocks = [block for block in prior.blocks if block.scalable]
    hessian, pull = _reduced(prior, linear, point, precision)
    ladder = placed(np.array(_LADDER)[:, None] ** 2, point)
    given = np.full((_COMMON, len(_LADDER)), _DEPARTS / _COMMON)
    np.fill_diagonal(given, 1 - _DEPARTS)
    log_given, sizes = placed(np.log(given), point), [block.size for block in blocks]
    owner = placed(np.repeat(np.arange(len(blocks)), sizes), point)
    variance, ends = torch.ones_like(pull), np.cumsum([0, *sizes]).tolist()
    least = None
    for _ in range(_ROUNDS):
        spread = inverted(factorised(hessian, 1 / variance))
        mean = spread.mT @ (spread @ pull[..., None])
        if least is None:
            least = _shown(mean[..., 0], spread.square().sum(1), one_hot(owner).to(pull))[:, owner]
        likelihoods = [
            _likelihood(spread[:, own.start :, own], mean[:, own], variance[:, own], ladder)
            for own in map(slice, ends, ends[1:])
        ]
        # (batch, common scale, block, rung)
        joint = torch.stack(likelihoods, 1).nan_to_num(0)[:, None] + log_given[:, None]
        common = joint.logsumexp(-1).sum(-1).softmax(-1)
        variance = (common[..., None] * (joint.softmax(-1) @ ladder)[..., 0]).sum(1)[:, owner]
        variance = torch.maximum(variance, least)
    places = placed(prior.blocks.places([block.name for block in blocks]), point)
    return torch.ones_like(point).index_copy(1, places, variance.sqrt())


def _shown(mean: Tensor, variance: Tensor, member: Tensor) -> Tensor:
    """(batch, block) the mean square that each block's values have beyond doubt, at most 1.

    No scale goes below it. The linearisation holds near those values only, and would let a block
    vanish where another multiplies it. `member` is (parameter, block).
    """
    doubt = variance @ member + _CHANCE * (2 * variance.square() @ member).sqrt()
    return ((mean.square() @ member - doubt) / member.sum(0)).nan_to_num(0).clamp_max(1)


def _reduced(
    prior: Prior, linear: Linear, point: Tensor, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """The data's information on the scalable parameters, in units of their priors' spread."""
    scalable = prior.blocks.each("scalable") > 0
    kept, others = (placed(np.flatnonzero(mask), point) for mask in (scalable, ~scalable))
    hessian = linear.gram[:, :-1, :-1]
    pull = hessian @ (point - prior.mean)[..., None] - linear.gram[:, :-1, -1:]
    both = torch.cat([hessian[..., kept], pull], -1)
    factor = factorised(hessian[:, others][..., others], precision[:, others])
    half = forwards(factor, both[:, others])
    both = both[:, kept] - half[..., :-1].mT @ half
    sd = placed(np.concatenate([block.sd for block in prior.blocks if block.scalable]), point)
    return both[..., :-1] * (sd[:, None] * sd), both[..., -1] * sd


def _likelihood(spread: Tensor, mean: Tensor, variance: Tensor, ladder: Tensor) -> Tensor:
    """(batch, rung) one block's log evidence, from its posterior under the prior `variance`."""
    information = torch.linalg.inv_ex(spread.mT @ spread).inverse
    pull = information @ mean
    hessian = information - torch.diag_embed(1 / variance)
    precision = (1 / ladder).expand(-1, mean.shape[1])
    factor = factorised(hessian[:, None], precision)
    fall = forwards(factor, pull[:, None]).square().sum((-1, -2))
    evidence = (fall - log_volume(factor, precision)) / 2
    return evidence.nan_to_num(-math.inf)
