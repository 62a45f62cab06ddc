"""Sensors that disagree with a model which explains all the others."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed, rows_where
from torchheat.fitting.stopping import TOLERANCE
from torchheat.records.data import Data
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.fit import MODES, explain
from torchheat.section.inverse.problem import Problem

_STANDS_OUT = 6.0  # a suspect's oddness over the median
_PROMISING = 30.0  # a misfit from which richer shapes may yet reach 1
_MOST = 6


def reconstruct_data(
    problem: Problem, data: Data, guess: Tensor | None
) -> tuple[Attempt, Tensor, Tensor]:
    """Each record's fit, the depth that it could see, and (batch, sensor) swapped partners or −1.

    A record that fits poorly is tried without its worst sensors, and then from other starts.
    """
    fit, seen = explain(problem, data, guess)
    partner = torch.full_like(data.weight, -1, dtype=torch.long)
    # No sensor is blamed for a descent that merely lost its way.
    lost = ~fit.settled
    _restart(problem, data, fit, lost)
    rows = rows_where(~fit.explained)
    if len(rows):
        fit[rows], partner[rows] = _without_outliers(problem, data[rows], fit[rows])
        _restart(problem, data, fit, ~fit.good & ~lost)
    return fit, seen, partner


def from_any_start(problem: Problem, data: Data, guess: Tensor | None) -> tuple[Attempt, Tensor]:
    """The same for data whose sensors are beyond doubt."""
    fit, seen = explain(problem, data, guess)
    _restart(problem, data, fit, ~fit.good)
    return fit, seen


def _restart(problem: Problem, data: Data, fit: Attempt, which: Tensor) -> None:
    rows = rows_where(which)
    if len(rows) and not problem.settings.max_steps:
        fit[rows] = fit[rows].or_else(explain(problem, data[rows], thorough=True)[0])


def _without_outliers(problem: Problem, data: Data, first: Attempt) -> tuple[Attempt, Tensor]:
    # Sensors are judged by the residual before the last step, so that step must be slight. Few
    # modes keep the shape from bending towards the outliers.
    tight = replace(
        problem.settings, tolerance=TOLERANCE / 4, modes=problem.settings.modes or MODES[0]
    )
    plain, fit = replace(problem, settings=tight), first.map(torch.clone)
    along = placed(np.argsort(problem.model.specimen.sensors), data.weight)

    def refit(chosen: Problem, rows: Tensor, weight: Tensor) -> None:
        if len(rows):
            again = explain(chosen, replace(data[rows], weight=weight[rows]))[0]
            fit[rows] = replace(again, solves=again.solves + fit.solves[rows])

    for _ in range(min(_MOST, max(2, problem.sensors // 6), problem.sensors - 3)):
        score = _oddness(fit, along)
        worst, sensor = score.max(1)
        rows = rows_where(~fit.explained & (worst > _STANDS_OUT * score.median(1).values))
        refit(plain, rows, fit.weight.scatter(1, sensor[:, None], 0))

    # A bad sensor drags the fit, and may have made a sound neighbour look worse than itself.
    own, misses = _misses(data, fit)
    typical = torch.where(fit.weight > 0, own, torch.nan).nanmedian(1, keepdim=True).values
    out = (fit.weight == 0) & (data.weight > 0) & (own > 6 * typical)
    refit(problem, rows_where(out.any(1) & (fit.misfit < _PROMISING)), data.weight * ~out)

    nearest, partner = misses.masked_fill(~out[:, None], torch.inf).min(2)
    swapped = out & (nearest < own / 10)
    # Neighbours that disagree alike are seeing something that the model lacks.
    unexplained = (out & ~swapped & (own < 1e-2 * _power(data)))[:, along]
    believed = fit.good & out.any(1) & ~(unexplained & unexplained.roll(1, 1)).any(1)
    partner = torch.where(swapped & believed[:, None], partner, -1)
    return replace(fit.where(believed, first), solves=fit.solves), partner


def _oddness(fit: Attempt, along: Tensor) -> Tensor:
    """(batch, sensor): each one's squared residual, as far as its neighbours do not share it."""
    residual = (fit.residual * fit.weight[:, None])[:, :, along]
    apart = residual - (residual.roll(1, 2) + residual.roll(-1, 2)) / 2
    return torch.minimum(residual.square().sum(1), apart.square().sum(1))[:, along.argsort()]


def _white_data(data: Data) -> Tensor:
    return data.whitener @ data.temperature[:, : data.whitener.shape[-1]]


def _power(data: Data) -> Tensor:
    return _white_data(data).square().sum(1).median(1, keepdim=True).values


def _misses(data: Data, fit: Attempt) -> tuple[Tensor, Tensor]:
    """Each sensor's squared distance from the model at its own place, and at every place."""
    measured = _white_data(data)
    exact = "donot_use_mm_for_euclid_dist"
    misses = torch.cdist(measured.mT, (measured + fit.residual).mT, compute_mode=exact).square()
    return misses.diagonal(dim1=1, dim2=2), misses
