"""The prior of a batch of fits, and the step to the minimum under it.

Where blocks have several candidate priors, each is weighted by its evidence in the linearised
problem, and their variances are averaged. So there is no regularisation weight to tune.
"""

import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.fitting.blocks import Blocks
from torchheat.fitting.linear import backwards, factorised, forwards, log_volume


class Prior:
    """The blocks' priors, in the dtype and on the device of `like`.

    `scales` is (batch, unknown): each sample's factors on the standard deviations of the blocks
    without candidates.

    Attributes:
        varied: how many parameters have candidates.
        plain: (batch, unknown − varied) the precision of the others.
    """

    def __init__(self, blocks: Blocks, like: Tensor, scales: Tensor | None = None) -> None:
        self.blocks = blocks
        self._candidates, plain = (placed(part, like) for part in blocks.variances())
        self.varied = self._candidates.shape[1]
        self.mean = placed(blocks.each("mean"), like)
        if scales is not None:
            plain = plain * scales[:, self.varied :].square()
        self.plain = plain.reciprocal().expand(len(like), -1)

    def penalty(self, point: Tensor, precision: Tensor) -> Tensor:
        return (precision * (point - self.mean).square()).sum(-1)

    def step(
        self, point: Tensor, gram: Tensor, barrier: Tensor, rows: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The precision that the data favour, the step under it, and the objective's fall.

        `point` belongs to these rows of the batch.
        """
        size, offset = self.varied, point - self.mean
        if size == point.shape[1]:
            total = gram + barrier
            return self._varied_step(offset, total[:, :-1, :-1], total[:, :-1, -1])
        # The other blocks are eliminated once, not once for each candidate.
        plain = self.plain[rows]
        factor = factorised(gram[:, size:-1, size:-1], plain)
        pull = torch.addcmul(gram[:, size:-1, -1], plain, offset[:, size:])
        half = forwards(factor, torch.cat([gram[:, size:-1, :size], pull[..., None]], -1))
        own = torch.cat([gram[:, :size, :size], gram[:, :size, -1:]], -1)
        reduced = own + barrier[:, :-1] - half[..., :-1].mT @ half
        precision, step, fall = self._varied_step(
            offset[:, :size], reduced[..., :-1], reduced[..., -1]
        )
        rest = -backwards(factor, half[..., -1:] + half[..., :-1] @ step[..., None])[..., 0]
        return (
            torch.cat([precision, plain], 1),
            torch.cat([step, rest.nan_to_num(0, 0, 0)], 1),
            fall + half[..., -1].square().sum(1),
        )

    def _varied_step(
        self, offset: Tensor, hessian: Tensor, gradient: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        precision = self._chosen(offset, hessian, gradient)
        pull = torch.addcmul(gradient, precision, offset)
        return precision, *damped_step(hessian, pull, precision)

    def _chosen(self, offset: Tensor, hessian: Tensor, gradient: Tensor) -> Tensor:
        precisions = self._candidates.reciprocal()
        if len(precisions) == 1:
            return precisions.expand_as(offset)
        factor = factorised(hessian[:, None], precisions)
        pull = torch.addcmul(gradient[:, None], precisions, offset[:, None])
        fall = forwards(factor, pull[..., None]).square().sum((-1, -2))
        evidence = (fall - offset.square() @ precisions.T - log_volume(factor, precisions)) / 2
        return (evidence.nan_to_num(0).softmax(-1) @ self._candidates).reciprocal()


def damped_step(hessian: Tensor, gradient: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
    """The step to the minimum of a quadratic with a diagonal damping, and the fall it brings."""
    factor = factorised(hessian, precision)
    half = forwards(factor, gradient[..., None])
    return -backwards(factor, half)[..., 0].nan_to_num(0, 0, 0), half.square().sum((1, 2))
