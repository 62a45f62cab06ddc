"""What a small circle at each point of the grid adds to a record, and the SVD of all those.

It is computed when first asked for, in float64 on the host, and kept for the records that share
a heating, a clock and their sensors.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.section.forward.batches import scattered
from torchheat.section.forward.model import Model
from torchheat.section.survey.grid import grid_of

_DIGITS = 4.9  # the most that the fewest nodes on a wall give
_FAINTEST = 3e-4  # of the strongest signature: a fainter one is rounding, and is not scaled up
_LEAST_SINGULAR = 1e-3  # a third of the lightest ridge weight, so no picture would show the rest
_MOST_COMPONENTS = 160  # bounds the cost of a record that needs an SVD of its own
_BITS = 14  # of a whitener that count when records are grouped: the noise level is divided out


@dataclass(frozen=True)
class Spectrum:
    """Records in the singular vectors of the signatures, each signature scaled to length 1.

    A leading axis of 1 holds for all the records.

    Attributes:
        singular: (batch, component) the singular values.
        directions: (batch, component, point) the right singular vectors.
        strength: (batch, point) each signature's whitened length before it was scaled.
        kept: (batch, point) the share of that length which the bench's flaws cannot mimic.
        excess: (batch, component) the records' excess; its noise has unit variance.
    """

    singular: Tensor
    directions: Tensor
    strength: Tensor
    kept: Tensor
    excess: Tensor

    def to(self, like: Tensor) -> "Spectrum":
        return Spectrum(*(part.to(like) for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Signatures:
    """The signatures as `left · singular · right`, times their `strength`."""

    left: Tensor
    singular: Tensor
    right: Tensor
    strength: Tensor

    @classmethod
    def of(cls, model: Model, flux: Tensor, whitener: Tensor, weight: Tensor) -> "Signatures":
        """For one record's (order, pattern) flux, (order, order) whitener and (sensor,) weight."""
        probes = grid_of(model.specimen).probes.float()[:, None]
        raw = scattered(model, probes, flux.float()[None, :, :, None], _DIGITS)[..., 0]
        white = (whitener @ raw.double() * weight).flatten(1).T
        strength = _floored(white.norm(dim=0))
        left, singular, right = torch.linalg.svd(white / strength, full_matrices=False)
        count = min(int((singular > _LEAST_SINGULAR).sum()), _MOST_COMPONENTS)
        return cls(left[:, :count], singular[:count], right[:count], strength)

    def spectrum(
        self,
        excess: Float[Tensor, "batch value"],
        nuisance: Float[Tensor, "#batch value column"] | None = None,
    ) -> Spectrum:
        """Of whitened excesses, with the nuisance's standard normal factors integrated out."""
        if nuisance is None:
            whole = torch.ones_like(self.strength)
            shared = (self.singular, self.right, self.strength, whole)
            return Spectrum(*(part[None] for part in shared), excess @ self.left)  # type: ignore[call-arg]
        # Integrating a linear term out is adding its covariance to the noise's.
        covariance = nuisance @ nuisance.mT
        covariance.diagonal(dim1=1, dim2=2).add_(1)
        factor = torch.linalg.cholesky_ex(covariance).L
        span, mixing = torch.linalg.qr(
            torch.linalg.solve_triangular(factor, self.left, upper=False)
        )
        reduced = mixing @ (self.singular[:, None] * self.right)
        kept = _floored(reduced.norm(dim=1))
        reduced = (reduced / kept[:, None]).nan_to_num(0, 0, 0)
        power, left = torch.linalg.eigh(reduced @ reduced.mT)
        singular = power.clamp_min((_LEAST_SINGULAR / 10) ** 2).sqrt()
        reading = torch.linalg.solve_triangular(factor.mT, span @ left, upper=True)
        directions = left.mT @ reduced / singular[..., None]
        components = (excess[:, None] @ reading)[:, 0]
        return Spectrum(singular, directions, self.strength * kept, kept, components)


def _floored(length: Tensor) -> Tensor:
    return length.hypot(_FAINTEST * length.amax(-1, keepdim=True)).clamp_min(1e-30)


def shared_signatures(
    model: Model, flux: Tensor, whitener: Tensor, weight: Tensor
) -> Iterator[tuple[list[int], Signatures, Tensor, Tensor]]:
    """The records that share their signatures: rows, those signatures, and two factors.

    The first factor, (row,), takes the signatures' strength to each record's noise level. The
    second, (row, value), takes a record's whitened values to the signatures' own weights.
    """
    orders = model.kernel.orders
    flux, whitener, weight = (
        part.detach().cpu().double() for part in (flux[:, :orders], whitener, weight)
    )
    level = whitener.abs().amax((1, 2))
    shape = (whitener / level[:, None, None] * 2**_BITS).round() / 2**_BITS + 0.0
    # A picture needs a sensor's weight only roughly, and most records then share theirs.
    rough = weight.log2().round().exp2()
    factor = torch.where(weight > 0, rough / weight, 0).repeat(1, orders)
    groups = defaultdict(list)
    for row, parts in enumerate(zip(flux.numpy(), shape.numpy(), rough.numpy(), strict=True)):
        groups[tuple(part.tobytes() for part in parts)].append(row)
    for key, rows in groups.items():
        yield rows, _kept(model, *key), level[rows], factor[rows]


@lru_cache(maxsize=32)
def _kept(model: Model, *packed: bytes) -> Signatures:
    flux, whitener, weight = (torch.from_numpy(np.frombuffer(part).copy()) for part in packed)
    orders = model.kernel.orders
    return Signatures.of(model, flux.view(orders, -1), whitener.view(orders, -1), weight)
