"""Descents from a start, with the richer shapes that their outcome calls for."""

from dataclasses import replace

import torch
from torch import Tensor

from torchheat.batch import rows_where
from torchheat.records.data import Data
from torchheat.section.geometry.bent import bent_ellipse
from torchheat.section.geometry.star import CIRCLE, star_curve
from torchheat.section.inverse.attempt import MODES, Attempt
from torchheat.section.inverse.descent import Outset, descend
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.problem import Problem

ROUGH_MODES = 3  # a place, a size and a rough form: enough to compare starts
_DETAIL = 0.5  # the data determine half of the highest mode, so they may resolve more
_LONG = 0.42  # the norm of a star shape's modes from which a bent one often fits better
# A misfit that richer shapes will not mend: this, or this share of a strong signal's power.
_HOPELESS, _HOPELESS_SHARE = 300.0, 1e-5
_NEARLY = 3.0  # a misfit that a richer shape may well mend, and far cheaper than flaws can
_BENT_ERROR = 1e-4  # of the signal's power: about what a bent ellipse leaves of a star shape's fit
_OUTLINE_NODES = 128  # enough for a star shape's fourth moments
_FINER = 6.0  # in deviance: where the evidence is about equal, more modes give honester bands


def is_long(shapes: Tensor) -> Tensor:
    """(batch,) whether any of (batch, cavity, number) star shapes is far from round."""
    return shapes[..., CIRCLE:].norm(dim=-1).amax(1) > _LONG


def from_starts(problem: Problem, data: Data, starts: Tensor, outset: Outset) -> Attempt:
    """From the best of each record's (batch, start, cavity, number) star shapes."""
    count = starts.shape[1]
    if count == 1:
        return refined(problem, data, starts[:, 0], outset)
    every = torch.arange(len(data), device=starts.device)
    rows, layout = every.repeat_interleave(count), Layout(starts.shape[2], ROUGH_MODES)
    tries = descend(problem, layout, data[rows], starts.flatten(0, 1), outset[rows], rough=True)
    rows = every * count + tries.fit.cost.view(-1, count).argmin(1)
    fit = refined(problem, data, tries.shapes[rows], outset.after(tries.fit[rows]))
    return replace(fit, solves=fit.solves + tries.fit.solves.view(-1, count).sum(1))


def refined(problem: Problem, data: Data, shapes: Tensor, outset: Outset) -> Attempt:
    """From (batch, cavity, number) star shapes."""
    chosen, cavities = problem.settings.modes, shapes.shape[1]
    layout = Layout(cavities, MODES[0] if chosen is None else chosen)
    first = descend(problem, layout, data, shapes, outset)
    if chosen is not None:
        return first.fit
    fit, shapes, outset = first.fit.map(torch.clone), first.shapes, outset.after(first.fit)
    power = outset.signal.square() / fit.freedom
    hopeful = fit.misfit < (_HOPELESS_SHARE * power).clamp_min(_HOPELESS)
    long = is_long(shapes)
    detailed = fit.detail > _DETAIL
    # Where flaws are yet to be tried, they are the likelier cause of a very poor fit.
    poor = ~fit.good & ((fit.misfit < _NEARLY) | (not problem.watched))
    rows = rows_where((long | poor) & hopeful)
    if len(rows):
        start = bent_ellipse(star_curve(shapes[rows], _OUTLINE_NODES), layout.modes)
        far = replace(outset, misfit=_BENT_ERROR * power)[rows]
        bent = descend(problem, replace(layout, bent=True), data[rows], start, far).fit
        detailed[rows] &= ~(bent.good & (bent.deviance < fit.deviance[rows]))
        fit[rows] = fit[rows].or_else(replace(bent, shapes=fit.shapes[rows]))
    rows = rows_where((detailed | (poor & ~fit.good)) & hopeful)
    if len(rows):
        again = replace(outset, misfit=fit.misfit)[rows]
        finer = descend(problem, Layout(cavities, MODES[1]), data[rows], shapes[rows], again).fit
        fit[rows] = fit[rows].or_else(finer, bonus=_FINER)
    return fit
