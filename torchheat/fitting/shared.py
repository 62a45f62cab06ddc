"""Parameters that several problems share, while each has others of its own.

The normal equations are then arrow-shaped: each problem's own parameters are eliminated, and what
is left of all of them is added up.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.fitting.linear import backwards, factorised, forwards


@dataclass(frozen=True)
class Elimination:
    """A batch's part in such a system.

    Attributes:
        reduced: (batch, shared, shared + 1) its Hessian of the shared parameters, and its gradient.
        response: (batch, unknown, shared + 1) its whole step, from the shared step and a 1.
    """

    reduced: Tensor
    response: Tensor

    def step(self, shared_step: Tensor) -> Tensor:
        """(batch, unknown)."""
        return self.response[..., :-1] @ shared_step + self.response[..., -1]


def eliminated(gram: Tensor, offset: Tensor, precision: Tensor, shared: np.ndarray) -> Elimination:
    """`offset` is the point less the prior's mean, and `shared` holds those parameters' places."""
    size = offset.shape[1]
    own, common = (placed(places, gram) for places in (np.delete(np.arange(size), shared), shared))
    columns = gram[..., placed(np.r_[shared, size], gram)]
    right = columns[:, own]
    right[..., -1] += (precision * offset)[:, own]
    factor = factorised(gram[:, own][..., own], precision[:, own])
    half = forwards(factor, right)
    response = gram.new_zeros(len(gram), size, len(shared) + 1)
    response[:, own] = -backwards(factor, half)
    response[:, common] = torch.eye(*response[0, common].shape).to(gram)
    return Elimination(columns[:, common] - half[..., :-1].mT @ half, response)


def shared_step(
    parts: list[Elimination], offset: Tensor, precision: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The shared parameters' step, the objective's fall by it, and their posterior covariance."""
    total = torch.stack([part.reduced.sum(0) for part in parts]).sum(0)
    factor = factorised(total[:, :-1], precision)
    half = forwards(factor, (total[:, -1] + precision * offset)[:, None])
    return -backwards(factor, half)[:, 0], half.square().sum(), torch.cholesky_inverse(factor)
