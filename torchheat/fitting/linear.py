"""The least-squares problem at a point, and the algebra of its normal equations."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import Batch

_ROUNDING = 8  # units in the last place, added to the diagonal: keeps it definite in float32


@dataclass(frozen=True)
class Linear(Batch):
    """A batch of linearisations.

    Attributes:
        gram: (batch, unknown + 1, unknown + 1) AᵀA for A = [Jacobian, residual], whitened.
        barrier: the same for a penalty on the blocks with candidates, which is part of the prior.
        kept: (batch, ...) whatever the model wants back with the last accepted point.
    """

    gram: Tensor
    barrier: Tensor
    kept: Tensor

    @classmethod
    def blank(cls, start: Tensor, varied: int, kept: Tensor) -> "Linear":
        """Zeros, for the points `start`, whose first `varied` numbers have candidates."""
        zero, (batch, size) = start.new_zeros(()), start.shape
        gram, barrier = (zero.expand(batch, n + 1, n + 1) for n in (size, varied))
        return cls(gram, barrier, kept)

    @property
    def cost(self) -> Tensor:
        return self.gram[:, -1, -1]

    def cost_after(self, step: Tensor) -> Tensor:
        vector = pad(step, (0, 1), value=1)[:, None]
        return (vector @ self.gram @ vector.mT)[:, 0, 0].clamp_min(0)


def factorised(hessian: Tensor, precision: Tensor) -> Tensor:
    """The Cholesky factor of hessian + diag(precision). The two broadcast."""
    diagonal = hessian.diagonal(dim1=-2, dim2=-1)
    added = torch.add(precision, diagonal, alpha=_ROUNDING * torch.finfo(hessian.dtype).eps)
    total = hessian.expand(*added.shape, -1).clone(memory_format=torch.contiguous_format)
    total.diagonal(dim1=-2, dim2=-1).add_(added)
    # It is symmetric, and LAPACK takes the transpose without a copy.
    if total.requires_grad or not total.is_cpu:
        return torch.linalg.cholesky_ex(total.mT).L
    failures = torch.empty(total.shape[:-2], dtype=torch.int32, device=total.device)
    return torch.linalg.cholesky_ex(total.mT, out=(total.mT, failures))[0]


def forwards(factor: Tensor, right: Tensor) -> Tensor:
    """L⁻¹ right."""
    return torch.linalg.solve_triangular(factor, right, upper=False)


def backwards(factor: Tensor, right: Tensor) -> Tensor:
    """L⁻ᵀ right."""
    return torch.linalg.solve_triangular(factor.mT, right, upper=True)


def inverted(factor: Tensor) -> Tensor:
    """L⁻¹. Where L Lᵀ is a precision matrix, its rows are independent sources of error."""
    return forwards(factor, torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device))


def log_volume(factor: Tensor, precision: Tensor) -> Tensor:
    """The logarithm of the posterior precision's determinant over the prior's: Occam's charge."""
    return (factor.diagonal(dim1=-2, dim2=-1).square() / precision).log().sum(-1)
