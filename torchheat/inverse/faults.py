"""Sensors that disagree with a model which explains all the others."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import rows_where
from torchheat.inverse.attempt import Attempt
from torchheat.inverse.data import Data
from torchheat.inverse.fit import explain
from torchheat.inverse.problem import Problem
from torchheat.inverse.stopping import TOLERANCE

_STANDS_OUT = 4.0  # a suspect's squared residual over that of the sensors at the upper quartile
_MOST = 6


def reconstruct_data(
    problem: Problem, data: Data, guess: Tensor | None
) -> tuple[Attempt, Tensor, Tensor]:
    """Each record's fit, the depth that it could see, and (batch, sensor) swapped partners or −1.

    A record that fits poorly is tried without its worst sensors, and then from other starts.
    """
    fit, seen = explain(problem, data, guess)
    partner = torch.full_like(data.weight, -1, dtype=torch.long)
    rows = rows_where(~fit.explained)
    if len(rows):
        fit[rows], partner[rows] = _without_outliers(problem, data[rows], fit[rows])
    return _restarted(problem, data, fit), seen, partner


def from_any_start(problem: Problem, data: Data, guess: Tensor | None) -> tuple[Attempt, Tensor]:
    """The same for data whose sensors are beyond doubt."""
    fit, seen = explain(problem, data, guess)
    return _restarted(problem, data, fit), seen


def _restarted(problem: Problem, data: Data, fit: Attempt) -> Attempt:
    rows = rows_where(~fit.good)
    if len(rows) and not problem.settings.max_steps:
        fit[rows] = fit[rows].or_else(explain(problem, data[rows], thorough=True)[0])
    return fit


def _without_outliers(problem: Problem, data: Data, first: Attempt) -> tuple[Attempt, Tensor]:
    # Sensors are judged by the residual before the last step, so that step must be slight.
    problem = replace(problem, settings=replace(problem.settings, tolerance=TOLERANCE / 4))
    fit = first.map(torch.clone)
    for _ in range(min(_MOST, max(2, problem.sensors // 6), problem.sensors - 3)):
        energy = fit.residual.square().sum(1) * fit.weight**2
        worst, sensor = energy.max(1)
        rows = rows_where(~fit.explained & (worst > _STANDS_OUT * energy.quantile(0.75, 1)))
        if not len(rows):
            break
        weight = fit.weight[rows].scatter(1, sensor[rows, None], 0)
        again = explain(problem, replace(data[rows], weight=weight))[0]
        fit[rows] = replace(again, solves=again.solves + fit.solves[rows])

    # A bad sensor drags the fit, and may have made a sound neighbour look worse than itself.
    own, misses = _misses(data, fit)
    out = (fit.weight == 0) & (data.weight > 0)
    typical = torch.where(fit.weight > 0, own, torch.nan).nanmedian(1, keepdim=True).values
    cleared = out & (own < 6 * typical)
    rows = rows_where(fit.explained & cleared.any(1))
    if len(rows):
        weight = torch.where(cleared, data.weight, fit.weight)[rows]
        again = explain(problem, replace(data[rows], weight=weight))[0]
        solves = again.solves + fit.solves[rows]
        fit[rows] = replace(again.where(again.good, fit[rows]), solves=solves)
        out = (fit.weight == 0) & (data.weight > 0)

    nearest, partner = misses.masked_fill(~out[:, None], torch.inf).min(2)
    swapped = out & (nearest < own / 10)
    # Neighbours that disagree alike are seeing something that the model lacks.
    along = torch.from_numpy(np.argsort(problem.model.specimen.sensors)).to(out.device)
    unexplained = (out & ~swapped & (own < 1e-2 * _power(data)))[:, along]
    believed = fit.good & ~(unexplained & unexplained.roll(1, 1)).any(1)
    partner = torch.where(swapped & believed[:, None], partner, -1)
    return replace(fit.where(believed, first), solves=fit.solves), partner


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
