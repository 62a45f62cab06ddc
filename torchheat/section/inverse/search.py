"""The circle start: the best of a library of circles, whose readings are computed once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import Batch, placed
from torchheat.records.data import Data
from torchheat.records.whitening import whiten
from torchheat.section.forward.batches import scattered
from torchheat.section.forward.model import Model, Specimen
from torchheat.section.geometry.star import modes_of, star_points, with_modes
from torchheat.section.inverse.leftover import Leftover
from torchheat.section.inverse.problem import SIGNIFICANT, Problem
from torchheat.series.algebra import convolve

_DIGITS = 5.0  # enough to rank circles, on the fewest nodes
_BLOCK = 2**23  # numbers of whitened signatures at once: bounds the memory
# The library's circles. Lengths are in units of the part's radius, or shares of its greatest depth.
_SHALLOWEST, _SMALLEST = 0.14, 0.04  # shares: a centre's depth, and a radius
# Centres lie a share of their depth apart, at most a share of the greatest, and at least a length.
_SPACING, _WIDEST_SPACING, _CLOSEST = 0.6, 0.17, 0.1
_RADII = (0.08, 0.16, 0.27, 0.4, 0.55, 0.7)  # over the centre's depth: a descent spans each step
_BORES, _CENTRAL = (0.8, 0.87, 0.92), 0.9  # further radii, for centres this share deep
_THINNEST, _THINNEST_SHARE = 0.06, 0.3  # a wall: any thinner needs too many nodes
_APART = 0.25  # two starts whose centres are closer would reach the same minimum
_BLENDS = (0, 0.2, 0.5, 0.8, 1)  # from a guess to the circle: the least that is valid is taken
_CLEAR, _LEAST_LOG_RADIUS, _WILDEST = 0.04, -4.0, 1.0  # a guess's wall, size and modes' norm
_GUESS_NODES = 48  # enough to judge a guess's wall
_SMALLEST_SEEN = 0.1  # share: the radius for which the depth seen is stated


@lru_cache(maxsize=32)
def library(specimen: Specimen) -> np.ndarray:
    """(entry, 4): x, y, log radius and wall thickness. Shallow centres lie closer."""
    places, depths = specimen.depth.places.numpy(), specimen.depth.depths.numpy()
    deepest = depths.max()
    free, circles = depths > _SHALLOWEST * deepest, []
    thinnest = min(_THINNEST, _THINNEST_SHARE * deepest)
    while free.any():
        index = np.where(free, depths, 0).argmax()
        depth = depths[index]
        spacing = max(min(_SPACING * depth, _WIDEST_SPACING * deepest), _CLOSEST)
        free &= np.linalg.norm(places - places[index], axis=1) > spacing
        circles += [
            [*places[index], np.log(share * depth), (1 - share) * depth]
            for share in _RADII + _BORES * int(depth > _CENTRAL * deepest)
            if share * depth > _SMALLEST * deepest and (1 - share) * depth > thinnest
        ]
    return np.array(circles).reshape(-1, 4)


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
        scale = (self.overlap / self.power.clamp_min(1e-20)).clamp(least, most)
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
        signatures, products = _under_heaters(problem, data)
        whitener, weight = data.whitener.float(), data.weight.float()
        back = whitener.mT @ excess * weight[:, None]
        metric = (whitener.mT @ whitener)[..., None] * weight.square()[:, None, None]
        return Match(
            (back.flatten(1) @ signatures).to(dtype), (metric.flatten(1) @ products).to(dtype)
        )
    parts = [
        torch.stack([(white * excess[..., None]).sum((1, 2)), white.square().sum((1, 2))])
        for white in _white_signatures(problem, data.cast(torch.float32, excess.device))
    ]
    return Match(*torch.cat(parts, -1).to(dtype))


def match_leftover(problem: Problem, data: Data, leftover: Leftover) -> Match:
    """Compare single circles with what a fit leaves, its parameters free to move for each."""
    if data.flux_noise is None:
        signatures = _under_heaters(problem, data)[0].unflatten(0, (-1, problem.sensors))
        return Match(*leftover.compared_alike(data, signatures))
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


def _under_heaters(problem: Problem, data: Data) -> tuple[Tensor, Tensor]:
    flux = tuple(data.flux[0, : problem.model.kernel.orders].float().flatten().tolist())
    return _shared(problem.model, flux, torch.float32, data.flux.device)


@lru_cache(maxsize=16)
def _shared(
    model: Model, flux: tuple[float, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Under heaters: the signatures, and their products between orders, an entry a column."""
    entries = torch.tensor(library(model.specimen)[:, None, :3], dtype=dtype, device=device)
    loads = entries.new_tensor(flux).view(1, model.kernel.orders, -1, 1)
    signatures = scattered(model, entries, loads, _DIGITS)[..., 0].movedim(0, -1).contiguous()
    return signatures.flatten(0, 1), (signatures[:, None] * signatures).flatten(0, 2)


def best_circles(problem: Problem, fall: Tensor, count: int) -> Tensor:
    """(batch, count, 1, 3): the best entries, each apart from those before it."""
    entries = fall.new_tensor(library(problem.model.specimen)[:, None, :3])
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
    _, _, log_radius, wall = found.power.new_tensor(library(specimen)).unbind(-1)
    hidden = (found.power < 2 * SIGNIFICANT) & (log_radius.exp() >= smallest_seen(specimen))
    return torch.where(hidden, wall, torch.inf).amin(-1)


def smallest_seen(specimen: Specimen) -> float:
    """The radius of the cavities to which `depth_seen` refers."""
    return _SMALLEST_SEEN * specimen.depth.deepest
