"""The circle start: the best of a library of circles, whose readings are computed once."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import Batch, placed
from torchheat.records.data import Data
from torchheat.records.whitening import whiten
from torchheat.section.forward.batches import scattered
from torchheat.section.forward.model import Specimen
from torchheat.section.geometry.star import modes_of, star_points, with_modes
from torchheat.section.inverse.leftover import Leftover
from torchheat.section.inverse.library import Signatures, library, signatures_of
from torchheat.section.inverse.problem import SIGNIFICANT, Problem
from torchheat.series.algebra import convolve

_DIGITS = 5.0  # enough to rank circles, on the fewest nodes
_BLOCK = 2**23  # numbers of whitened signatures at once: bounds the memory
_FEW = 4  # records, for which whitening each signature is cheaper than tabulating their products
_APART = 0.25  # two starts whose centres are closer would reach the same minimum
_BLENDS = (0, 0.2, 0.5, 0.8, 1)  # from a guess to the circle: the least that is valid is taken
_CLEAR, _LEAST_LOG_RADIUS, _WILDEST = 0.04, -4.0, 1.0  # a guess's wall, size and modes' norm
_GUESS_NODES = 48  # enough to judge a guess's wall
_SMALLEST_SEEN = 0.1  # share: the radius for which the depth seen is stated


@dataclass(frozen=True)
class Match(Batch):
    """How each entry of the library compares with each record, in whitened units.

    Attributes:
        overlap: (batch, entry) the product of its signature with what the sound part leaves over.
        power: (batch, entry) the square of its signature.
    """

    overlap: Tensor
    power: Tensor

    def fall(self, least: float = 1.0, most: float = 1.0) -> Tensor:
        """The fall in cost from each entry, its signature scaled at will within these limits."""
        scale = (self.overlap / self.power.clamp_min(torch.finfo(self.power.dtype).tiny)).clamp(
            least, most
        )
        return scale * (2 * self.overlap - scale * self.power)


def excess_of(problem: Problem, data: Data) -> Tensor:
    """(batch, order, sensor) the whitened data less the sound part's readings."""
    orders = problem.model.kernel.orders
    flux, measured = data.flux[:, :orders, :, None], data.temperature[:, :orders, :, None]
    return whiten(data, measured - convolve(problem.model.sound(flux), flux))[..., 0]


def match(problem: Problem, data: Data, excess: Float[Tensor, "batch order sensor"]) -> Match:
    """Compare the library with `excess`, the data's whitened excess over the sound part."""
    dtype, excess = excess.dtype, excess.float()
    if data.flux_noise is None:
        signatures = _under_heaters(problem, data)
        whitener, weight = data.whitener.float(), data.weight.float()
        back = whitener.mT @ excess * weight[:, None]
        if len(data) < _FEW:
            squares = (whitener @ signatures.values.flatten(1)).square_().sum(1)
            power = (weight.square()[:, None] @ squares.unflatten(1, (problem.sensors, -1)))[:, 0]
        else:
            metric = (whitener.mT @ whitener)[..., None] * weight.square()[:, None, None]
            power = metric.flatten(1) @ signatures.products
        return Match((back.flatten(1) @ signatures.values.flatten(0, 1)).to(dtype), power.to(dtype))
    parts = [
        torch.stack([(white * excess[..., None]).sum((1, 2)), white.square().sum((1, 2))])
        for white in _white_signatures(problem, data.cast(torch.float32, excess.device))
    ]
    return Match(*torch.cat(parts, -1).to(dtype))


def match_leftover(problem: Problem, data: Data, leftover: Leftover) -> Match:
    """Compare single circles with what a fit leaves, its parameters free to move for each."""
    if data.flux_noise is None:
        return Match(*leftover.compared_alike(data, _under_heaters(problem, data).values))
    parts = [
        torch.stack(leftover.compared(data, white)) for white in _white_signatures(problem, data)
    ]
    return Match(*torch.cat(parts, -1))


def _white_signatures(problem: Problem, data: Data) -> Iterator[Tensor]:
    """(batch, order, sensor, entry), a block of entries at a time, under measured fluxes."""
    orders = problem.model.kernel.orders
    size = max(1, _BLOCK // (orders * data.weight.numel()))
    loads = data.flux[:, :orders].float().movedim(0, -1)[None]
    for block in placed(library(problem.model.specimen)[:, None, :3], loads).split(size):
        signatures = scattered(problem.model, block, loads, _DIGITS).transpose(0, 3)
        yield whiten(data, signatures.contiguous().to(data.weight.dtype))


def _under_heaters(problem: Problem, data: Data) -> Signatures:
    flux = tuple(data.flux[0, : problem.model.kernel.orders].float().flatten().tolist())
    return signatures_of(problem.model, flux, data.flux.device)


def best_circles(problem: Problem, fall: Tensor, count: int) -> Tensor:
    """(batch, count, 1, 3): the best entries, each apart from those before it."""
    entries = placed(library(problem.model.specimen)[:, None, :3], fall)
    chosen = [entries[fall.argmax(1)]]
    for _ in range(count - 1):
        between = (chosen[-1][:, None, :, None, :2] - entries[:, None, :, :2]).norm(dim=-1)
        fall = fall.masked_fill(between.amin(2).amax(2) < _APART, -torch.inf)
        chosen.append(entries[fall.argmax(1)])
    return torch.stack(chosen, 1)


def repaired(problem: Problem, guess: Tensor, circle: Tensor) -> Tensor:
    """Each guess, drawn towards a valid circle as far as it takes to be a plausible cavity."""
    circle = with_modes(circle, modes_of(guess))
    guess = torch.where(guess.isfinite().all(-1, keepdim=True), guess.to(circle), circle)
    blends = torch.lerp(guess, circle, guess.new_tensor(_BLENDS)[:, None, None, None])
    points = star_points(blends.to(problem.precision), _GUESS_NODES)
    valid = problem.model.specimen.depth(points)[0].amin((2, 3)) > _CLEAR
    valid &= ((blends[..., 2] > _LEAST_LOG_RADIUS) & (blends[..., 3:].norm(dim=-1) < _WILDEST)).all(
        2
    )
    valid[-1].fill_(True)
    return blends.take_along_dim(valid.int().argmax(0)[None, :, None, None], 0)[0]


def depth_seen(problem: Problem, found: Match) -> Tensor:
    """(batch,) the least depth at which a circle of `smallest_seen` or more would go unnoticed."""
    specimen = problem.model.specimen
    _, _, log_radius, wall = placed(library(specimen), found.power).unbind(-1)
    hidden = (found.power < 2 * SIGNIFICANT) & (log_radius.exp() >= smallest_seen(specimen))
    return torch.where(hidden, wall, torch.inf).amin(-1)


def smallest_seen(specimen: Specimen) -> float:
    """The radius of the cavities to which `depth_seen` refers."""
    return _SMALLEST_SEEN * specimen.depth.deepest
