"""A first look at records, before any cavity is fitted: their pictures, and the starts in them."""

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import widened
from torchheat.records.data import Data
from torchheat.section.geometry.star import CIRCLE
from torchheat.section.inverse.coupling import with_coupling
from torchheat.section.inverse.descent import Outset
from torchheat.section.inverse.leftover import leftover_at
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.search import excess_of
from torchheat.section.survey.grid import grid_of
from torchheat.section.survey.peaks import peaks
from torchheat.section.survey.pictures import Pictures, pictures
from torchheat.section.survey.reading import Reader

# The pictures whose peaks are starts, by their place in RIDGES. On simulated parts of three to five
# cavities the first shows 84 % of them with few false peaks, and the sharper one 90 % with more.
_PEAKED = (1, 2)
_LOWEST_PEAK = 0.35  # of the highest: lower ones are mostly the rings round a cavity
_LEAST_CHANCE = 0.3  # of a part's only cavity: a network that is less sure has seen none


def pictures_of(problem: Problem, data: Data) -> Pictures:
    """With the bench's flaws and a measured flux's noise integrated out."""
    signal = torch.ones_like(data.weight[:, 0])  # it sets the nodes of cavities, and there are none
    nothing, terms = signal.new_empty(len(data), 0, CIRCLE), []
    if problem.bench:
        flaws = problem.flaws.join({}, signal)
        sound = leftover_at(problem, data, nothing, flaws, torch.ones_like(flaws), signal)
        excess, columns = sound.linear_terms(data)
        terms.append(widened(columns))
    else:
        excess = excess_of(problem, data)
    coupled = with_coupling(problem, data, nothing)
    if coupled.coupling is not None and coupled.channels is not None:
        factor, channels = widened(coupled.coupling), widened(coupled.channels)
        power, directions = torch.linalg.eigh(factor @ factor.mT)
        columns = directions * (power - 1).clamp_min(0).sqrt()[:, None]
        terms.append(
            (channels.mT[:, None] @ columns.unflatten(1, (-1, channels.shape[1]))).flatten(1, 2)
        )
    nuisance = torch.cat(terms, -1) if terms else None
    return pictures(problem.model, data.flux, data.whitener, data.weight, excess, nuisance)


def one_cavity(problem: Problem, data: Data, outset: Outset, reader: Reader) -> Tensor:
    """(batch, 1, number) the reader's likeliest cavity; NaN where it sees none."""
    found = reader(problem.model, pictures_of(problem, data))
    seen = found.chance[:, :1, None] >= _LEAST_CHANCE
    return torch.where(seen, found.shapes[:, :1], torch.nan).to(outset.signal)


def steadied(read: Tensor, circle: Tensor) -> Tensor:
    """A reader's shapes, with their size half way to the best circle's.

    The two err independently, and a fit is most upset by a wrong size. The place stays the
    reader's: on random cavities, moving it towards the circle's too takes more solves.
    """
    size = (read[..., 2:3] + circle[..., 2:3]) / 2
    return torch.cat([read[..., :2], size, read[..., CIRCLE:]], -1)


def peak_circles(problem: Problem, shown: Pictures, most: int) -> list[list[np.ndarray]]:
    """For each record, sets of (cavity, 3) small circles at the peaks of its pictures."""
    sets = []
    for ridge in _PEAKED:
        circles, heights = peaks(grid_of(problem.model.specimen), shown.match[:, ridge], most)
        kept = (heights >= _LOWEST_PEAK * heights[:, :1]) & (heights > 0)
        kept[:, 0] = True
        sets.append(
            map(np.compress, kept.cpu().numpy(), circles.cpu().double().numpy(), [0] * len(kept))
        )
    return [list(own) for own in zip(*sets, strict=True)]
