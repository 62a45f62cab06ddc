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

_DIGITS = 5.0
_BLOCK = 2**23  # numbers of whitened signatures at once: bounds the memory
_GROUPS = 1500  # of circles, for each cavity beyond the first


@lru_cache(maxsize=32)
def library(specimen: Specimen, cavities: int) -> np.ndarray:
    """(entry, cavity, 4): x, y, log radius and wall thickness. Shallow centres lie closer."""
    places, depths = specimen.depth.places.numpy(), specimen.depth.depths.numpy()
    deepest = depths.max()
    if cavities > 1:
        single = library(specimen, 1)[:, 0]
        single = single[(single[:, 3] > 0.15 * deepest) & (single[:, 2] > np.log(0.1 * deepest))]
        picks = np.random.default_rng(0).integers(
            len(single), size=(40 * _GROUPS * cavities, cavities)
        )
        groups, (i, j) = single[picks], np.triu_indices(cavities, 1)
        between = np.linalg.norm(groups[:, i, :2] - groups[:, j, :2], axis=-1)
        gap = between - np.exp(groups[:, i, 2]) - np.exp(groups[:, j, 2])
        return groups[gap.min(1) > 0.15 * deepest][: _GROUPS * (cavities - 1)]
    free, circles = depths > 0.14 * deepest, []
    while free.any():
        index = np.where(free, depths, 0).argmax()
        depth = depths[index]
        spacing = max(min(0.6 * depth, 0.17 * deepest), 0.1)
        free &= np.linalg.norm(places - places[index], axis=1) > spacing
        shares = [0.08, 0.16, 0.27, 0.4, 0.55, 0.7] + [0.8, 0.87, 0.92] * int(depth > 0.9 * deepest)
        circles += [
            [*places[index], np.log(share * depth), (1 - share) * depth]
            for share in shares
            if share * depth > 0.04 * deepest and (1 - share) * depth > min(0.06, 0.3 * deepest)
        ]
    return np.array(circles).reshape(-1, 1, 4)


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


def match(
    problem: Problem, cavities: int, data: Data, excess: Float[Tensor, "batch order sensor"]
) -> Match:
    """Compare the library with `excess`, the data's whitened excess over the sound part."""
    dtype, excess = excess.dtype, excess.float()
    if data.flux_noise is None:
        signatures, products = _under_heaters(problem, cavities, data)
        whitener, weight = data.whitener.float(), data.weight.float()
        back = whitener.mT @ excess * weight[:, None]
        metric = (whitener.mT @ whitener)[..., None] * weight.square()[:, None, None]
        return Match(
            (back.flatten(1) @ signatures).to(dtype), (metric.flatten(1) @ products).to(dtype)
        )
    parts = [
        torch.stack([(white * excess[..., None]).sum((1, 2)), white.square().sum((1, 2))])
        for white in _white_signatures(problem, cavities, data.cast(torch.float32, excess.device))
    ]
    return Match(*torch.cat(parts, -1).to(dtype))


def match_leftover(problem: Problem, data: Data, leftover: Leftover) -> Match:
    """Compare single circles with what a fit leaves, its parameters free to move for each."""
    parts = [
        torch.stack(leftover.compared(data, white)) for white in _white_signatures(problem, 1, data)
    ]
    return Match(*torch.cat(parts, -1))


def _white_signatures(problem: Problem, cavities: int, data: Data) -> Iterator[Tensor]:
    """(batch, order, sensor, entry), a block of entries at a time."""
    orders = problem.model.kernel.orders
    size = max(1, _BLOCK // (orders * data.weight.numel()))
    if data.flux_noise is None:
        signatures = _under_heaters(problem, cavities, data)[0].to(data.weight.dtype)
        for block in signatures.view(1, orders, problem.sensors, -1).split(size, -1):
            yield whiten(data, block.expand(len(data), -1, -1, -1))
        return
    loads = data.flux[:, :orders].float().movedim(0, -1)[None]
    for block in placed(library(problem.model.specimen, cavities)[..., :3], loads).split(size):
        signatures = scattered(problem.model, block, loads, _DIGITS).transpose(0, 3)
        yield whiten(data, signatures.contiguous().to(data.weight.dtype))


def _under_heaters(problem: Problem, cavities: int, data: Data) -> tuple[Tensor, Tensor]:
    flux = tuple(data.flux[0, : problem.model.kernel.orders].float().flatten().tolist())
    return _shared(problem.model, cavities, flux, torch.float32, data.flux.device)


@lru_cache(maxsize=16)
def _shared(
    model: Model, cavities: int, flux: tuple[float, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Under heaters: the signatures, and their products between orders, an entry a column."""
    entries = torch.tensor(library(model.specimen, cavities)[..., :3], dtype=dtype, device=device)
    loads = entries.new_tensor(flux).view(1, model.kernel.orders, -1, 1)
    signatures = scattered(model, entries, loads, _DIGITS)[..., 0].movedim(0, -1).contiguous()
    return signatures.flatten(0, 1), (signatures[:, None] * signatures).flatten(0, 2)


def best_circles(problem: Problem, cavities: int, fall: Tensor, count: int) -> Tensor:
    """(batch, count, cavity, 3): the best entries, each apart from those before it."""
    entries = fall.new_tensor(library(problem.model.specimen, cavities)[..., :3])
    chosen = [entries[fall.argmax(1)]]
    for _ in range(count - 1):
        between = (chosen[-1][:, None, :, None, :2] - entries[:, None, :, :2]).norm(dim=-1)
        fall = fall.masked_fill(between.amin(2).amax(2) < 0.25, -torch.inf)
        chosen.append(entries[fall.argmax(1)])
    return torch.stack(chosen, 1)


def repaired(problem: Problem, guess: Tensor, circle: Tensor) -> Tensor:
    """Each guess, drawn towards a valid circle as far as it takes to be a plausible cavity."""
    circle = with_modes(circle, modes_of(guess))
    guess = torch.where(guess.isfinite().all(-1, keepdim=True), guess.to(circle), circle)
    blends = torch.lerp(guess, circle, guess.new_tensor([0, 0.2, 0.5, 0.8, 1])[:, None, None, None])
    points = star_points(blends.to(problem.precision), 48)
    valid = problem.model.specimen.depth(points)[0].amin((2, 3)) > 0.04
    valid &= ((blends[..., 2] > -4) & (blends[..., 3:].norm(dim=-1) < 1)).all(2)
    valid[-1].fill_(True)
    return blends.take_along_dim(valid.int().argmax(0)[None, :, None, None], 0)[0]


def depth_seen(problem: Problem, found: Match) -> Tensor:
    """(batch,) the least depth at which a circle of `smallest_seen` or more would go unnoticed."""
    specimen = problem.model.specimen
    _, _, log_radius, wall = found.power.new_tensor(library(specimen, 1)[:, 0]).unbind(-1)
    hidden = (found.power < 2 * SIGNIFICANT) & (log_radius.exp() >= smallest_seen(specimen))
    return torch.where(hidden, wall, torch.inf).amin(-1)


def smallest_seen(specimen: Specimen) -> float:
    """The radius of the cavities to which `depth_seen` refers."""
    return 0.1 * specimen.depth.deepest
