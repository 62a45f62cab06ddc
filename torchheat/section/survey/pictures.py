"""Pictures of a record: its excess over the sound part, inverted on small circles' signatures.

With s the signatures, y the excess and M = (s sᵀ + λ²)⁻¹, ridge regression gives sᵀ M y at each
point. A heavy weight λ draws a picture that is blurred but safe, a light one rings but is sharp.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import Batch, placed
from torchheat.section.forward.model import Model
from torchheat.section.survey.signatures import Spectrum, shared_signatures

RIDGES = (3.0, 0.75, 0.19, 0.047, 0.012, 0.003)  # from the largest singular values to the least
_NOISE_RIDGE = 30.0  # times noise over signal: under a lighter weight a picture shows noise
_OWN_AT_ONCE = 32  # records with a nuisance of their own; each needs a few megabytes
_TINY = 1e-12  # keeps a record with no excess at all finite


@dataclass(frozen=True)
class Pictures(Batch):
    """What each record shows at the grid's points, under each of the `RIDGES`.

    Attributes:
        ridge: (batch, ridge, point) the regression, scaled to a root mean square of 1.
        match: (batch, ridge, point) the cosine between signature and excess in the metric M. One
            small cavity has its peak in the right place, however deep it lies.
        amount: (batch, ridge, point) how many of the point's circles the excess amounts to.
        resolution: (batch, point) sᵀ M s of the lightest weight: 1 where a point is told apart
            from all others.
        strength, kept: (batch, point) as in `Spectrum`.
        signal: (batch,) the excess's whitened length.
    """

    ridge: Tensor
    match: Tensor
    amount: Tensor
    resolution: Tensor
    strength: Tensor
    kept: Tensor
    signal: Tensor


def pictures(
    model: Model,
    flux: Float[Tensor, "batch stored pattern"],
    whitener: Float[Tensor, "batch order order"],
    weight: Float[Tensor, "batch sensor"],
    excess: Float[Tensor, "batch order sensor"],
    nuisance: Float[Tensor, "#batch value column"] | None = None,
) -> Pictures:
    """The pictures of a whitened `excess`, in float32 on its device.

    `nuisance` holds whitened linear terms, each with an unknown standard normal factor, such as
    a bench's flaws. They are integrated out of both the excess and the signatures.
    """
    like = excess.new_empty(0, dtype=torch.float32)
    rows, parts = [], []
    for own, spectrum in _spectra(model, flux, whitener, weight, excess, nuisance):
        rows += own
        parts.append(drawn(spectrum.to(like)))
    return Pictures.join(parts)[placed(torch.tensor(rows, device="cpu").argsort().numpy(), like)]


def _spectra(
    model: Model,
    flux: Tensor,
    whitener: Tensor,
    weight: Tensor,
    excess: Tensor,
    nuisance: Tensor | None,
) -> Iterator[tuple[list[int], Spectrum]]:
    values = excess.flatten(1).cpu().double()
    for rows, signatures, level, factor in shared_signatures(model, flux, whitener, weight):
        shared = nuisance is None or (len(nuisance) == 1 and bool((factor == factor[0]).all()))
        size = len(rows) if shared else _OWN_AT_ONCE
        for first in range(0, len(rows), size):
            block, terms = slice(first, first + size), None
            if nuisance is not None:
                terms = (nuisance if len(nuisance) == 1 else nuisance[rows[block]]).cpu().double()
                terms = terms * (factor[:1] if shared else factor[block])[..., None]
            spectrum = signatures.spectrum(values[rows[block]] * factor[block], terms)
            yield rows[block], replace(spectrum, strength=spectrum.strength * level[block, None])


def drawn(spectrum: Spectrum) -> Pictures:
    singular, excess = spectrum.singular[:, None], spectrum.excess[:, None]
    signal = excess.norm(dim=-1).clamp_min(_TINY)
    weights = torch.maximum(excess.new_tensor(RIDGES), _NOISE_RIDGE / signal.clamp_min(1))
    metric = 1 / (singular.square() + weights.square()[..., None])
    directions = spectrum.directions
    if len(directions) == 1:  # one product then serves the whole batch
        directions = directions[0]
    ridge = (metric * singular * excess) @ directions
    resolution = ((metric * singular.square()) @ directions.square()).clamp_min(_TINY)
    length = (metric * excess.square()).sum(-1, keepdim=True).sqrt().clamp_min(_TINY)
    strength, kept = (part.expand(len(excess), -1) for part in (spectrum.strength, spectrum.kept))
    return Pictures(
        ridge=ridge / ridge.square().mean(-1, keepdim=True).sqrt().clamp_min(_TINY),
        match=ridge / (resolution.sqrt() * length),
        amount=ridge / (resolution * strength[:, None]),
        resolution=resolution[:, -1],
        strength=strength,
        kept=kept,
        signal=signal[:, 0],
    )
