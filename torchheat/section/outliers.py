"""Sensors that disagree with a model which explains all the others."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import median, placed, rows_where
from torchheat.records.data import Data
from torchheat.section.explain import explain
from torchheat.section.inverse.attempt import MODES, Attempt
from torchheat.section.inverse.problem import Problem

_STANDS_OUT = 6.0  # a sensor's squared miss over the median: chance gives 3 or so
_PROMISING = 30.0  # a misfit from which richer shapes may yet reach 1
# The most sensors to leave out, and the same as a share of all: with more, anything would fit.
_MOST, _MOST_SHARE = 6, 1 / 6
_LEAST_LEFT = 3  # as many as a setup must have
_SWAPPED = 0.1  # another place's model misses a swapped sensor by far less than its own does
_SLIGHT = 1e-2  # of a sensor's power: a smaller miss may be something in the part


def without_outliers(problem: Problem, data: Data, first: Attempt) -> tuple[Attempt, Tensor]:
    """The fits without such sensors, or else `first`; and (batch, sensor) partners or −1."""
    # Few modes keep the shape from bending towards the outliers.
    few = replace(problem.settings, modes=problem.settings.modes or MODES[0])
    plain, fit = replace(problem, settings=few), first.map(torch.clone)
    along = placed(np.argsort(problem.model.specimen.sensors), data.weight)

    def refit(chosen: Problem, rows: Tensor, weight: Tensor) -> None:
        if len(rows):
            # A bad sensor bends one cavity more than it misplaces several.
            guess = fit.shapes[rows] if problem.cavities > 1 else None
            again = explain(chosen, replace(data[rows], weight=weight[rows]), guess)[0]
            fit[rows] = replace(again, solves=again.solves + fit.solves[rows])

    most = min(_MOST, max(2, int(problem.sensors * _MOST_SHARE)), problem.sensors - _LEAST_LEFT)
    for _ in range(most):
        score = _oddness(fit, along)
        worst, sensor = score.max(1)
        rows = rows_where(~fit.explained & (worst > _STANDS_OUT * median(score, 1)))
        if not len(rows):
            break
        refit(plain, rows, fit.weight.scatter(1, sensor[:, None], 0))

    # A bad sensor drags the fit, and may have made a sound neighbour look worse than itself.
    own, misses = _misses(data, fit)
    typical = torch.where(fit.weight > 0, own + fit.strain, torch.nan).nanquantile(0.5, 1, True)
    out = (fit.weight == 0) & (data.weight > 0) & (own + fit.strain > _STANDS_OUT * typical)
    refit(problem, rows_where(out.any(1) & (fit.misfit < _PROMISING)), data.weight * ~out)

    nearest, partner = misses.masked_fill(~out[:, None], torch.inf).min(2)
    swapped = out & (nearest < _SWAPPED * own)
    # Neighbours that disagree alike are seeing something that the model lacks.
    unexplained = (out & ~swapped & (own < _SLIGHT * _power(data)))[:, along]
    believed = fit.good & out.any(1) & ~(unexplained & unexplained.roll(1, 1)).any(1)
    partner = torch.where(swapped & believed[:, None], partner, -1)
    return replace(fit.where(believed, first), solves=fit.solves), partner


def _oddness(fit: Attempt, along: Tensor) -> Tensor:
    """(batch, sensor): each one's squared miss, as far as its neighbours do not share it."""
    residual = (fit.residual * fit.weight[:, None])[:, :, along]
    apart = residual - (residual.roll(1, 2) + residual.roll(-1, 2)) / 2
    miss = torch.minimum(residual.square().sum(1), apart.square().sum(1))[:, along.argsort()]
    return miss + fit.strain.clamp_min(0)


def _white_data(data: Data) -> Tensor:
    return data.whitener @ data.temperature[:, : data.whitener.shape[-1]]


def _power(data: Data) -> Tensor:
    return median(_white_data(data).square().sum(1), 1, keepdim=True)


def _misses(data: Data, fit: Attempt) -> tuple[Tensor, Tensor]:
    """Each sensor's squared distance from the model at its own place, and at every place."""
    measured = _white_data(data)
    exact = "donot_use_mm_for_euclid_dist"
    misses = torch.cdist(measured.mT, (measured + fit.residual).mT, compute_mode=exact).square()
    return misses.diagonal(dim1=1, dim2=2), misses
