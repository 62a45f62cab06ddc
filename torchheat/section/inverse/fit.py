"""The simplest model that explains each record: a sound part, or one with cavities."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchheat.batch import Batch, rows_where
from torchheat.fitting.stopping import SIGNIFICANT, TOLERANCE
from torchheat.records.data import Data
from torchheat.records.whitening import value_count, whiten, with_flux_noise
from torchheat.section.forward.batches import pattern_responses
from torchheat.section.geometry.bent import bent_ellipse
from torchheat.section.geometry.star import CIRCLE, star_curve, with_modes
from torchheat.section.inverse.attempt import Attempt, descend
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.search import Match, best_circles, depth_seen, match, repaired
from torchheat.series.algebra import convolve

MODES = (12, 24)  # at first, and where the data ask for more
_DETAIL = 0.5
_LONG = 0.42  # the norm of a star shape's modes from which a bent one is tried too
_HOPELESS = 300.0  # a misfit that more modes will not mend
_STARTS = 6  # for each cavity, when one start is not enough
_GUESS_MISFIT = 1.0  # a guess is near enough to need no extra damping


@dataclass(frozen=True)
class Hints(Batch):
    """What the library tells of each record.

    Attributes:
        excess: (batch, order, sensor) the whitened data less the sound part's readings.
        gain: (batch, entry) the fall in cost from each circle.
        extras: (batch, extra) first values of the fitted numbers.
    """

    excess: Tensor
    gain: Tensor
    extras: Tensor

    @property
    def signal(self) -> Tensor:
        return self.excess.flatten(1).norm(dim=1)


def explain(
    problem: Problem, data: Data, guess: Tensor | None = None, *, thorough: bool = False
) -> tuple[Attempt, Tensor]:
    """Each record's fit, and the depth that it could see.

    A fit begins at the `guess`, (batch, cavity, number), and at the best circle if there is none
    or it fits poorly. A `thorough` one begins at several circles.
    """
    hints, found = _survey(problem, data)
    nothing = hints.gain.new_empty(len(data), 0, CIRCLE)
    plain, data = data, with_coupling(problem, data, nothing)
    best = _sound(problem, data, hints)
    # A cavity too faint to spoil the sound part's misfit may still match one signature.
    left_over = (
        match(problem, 1, data, -best.residual * data.weight[:, None])
        if problem.extra_sd
        else found
    )
    faint = left_over.gain(0, 1).amax(1) > 0.7 * SIGNIFICANT
    rows = rows_where(~best.good | faint)
    if len(rows):
        part, hints = plain[rows], hints[rows]
        start = best_circles(problem, 1, hints.gain, 1)[:, 0]
        if guess is not None:
            start = repaired(problem, guess[rows], start)
        part = with_coupling(problem, part, start)
        fit = _with_cavities(problem, part, hints, None if guess is None else start, thorough)
        coupling = int(data.coupling is not None)
        best[rows] = best[rows].or_else(replace(fit, solves=fit.solves + coupling))
    return best, depth_seen(problem, found)


def _survey(problem: Problem, data: Data) -> tuple[Hints, Match]:
    orders = problem.model.kernel.orders
    flux, measured = data.flux[:, :orders, :, None], data.temperature[:, :orders, :, None]
    sound = convolve(problem.model.sound(flux), flux)
    excess = whiten(data, measured - sound)[..., 0]
    found = match(problem, 1, data, excess)
    extras = excess.new_zeros(len(data), len(problem.extra_sd))
    return Hints(excess, found.gain(), extras), found


def with_coupling(problem: Problem, data: Data, shapes: Tensor) -> Data:
    """The data with the measured flux's noise counted, as it passes through these shapes."""
    if data.flux_noise is None:
        return data
    transfer = pattern_responses(problem.model, shapes, 8.0, problem.precision)
    return with_flux_noise(problem.model.specimen, data, transfer)


def _descend(
    problem: Problem, layout: Layout, data: Data, hints: Hints, shapes: Tensor, misfit: Tensor
) -> tuple[Attempt, Tensor]:
    shapes = shapes if layout.bent else with_modes(shapes, layout.modes)
    start = torch.cat([shapes.flatten(1), hints.extras], 1)
    fit, point = descend(problem, layout, data, start, hints.signal, misfit)
    return fit, layout.split(point)[0]


def _sound(problem: Problem, data: Data, hints: Hints) -> Attempt:
    exact = replace(
        problem, settings=replace(problem.settings, tolerance=TOLERANCE / 8, max_steps=None)
    )
    nothing = hints.gain.new_empty(len(data), 0, CIRCLE)
    misfit = hints.signal**2 / value_count(data)
    return _descend(exact, Layout(0, 0), data, hints, nothing, misfit)[0]


def _with_cavities(
    problem: Problem, data: Data, hints: Hints, guess: Tensor | None, thorough: bool
) -> Attempt:
    if guess is None:
        fit = _from_circles(problem, data, hints, 1, _STARTS if thorough else 1)
    else:
        fit = _refined(problem, data, hints, guess, torch.full_like(hints.signal, _GUESS_MISFIT))
        rows = rows_where(~fit.good)
        if len(rows):
            fit[rows] = fit[rows].or_else(_from_circles(problem, data[rows], hints[rows], 1, 1))
    for cavities in range(2, problem.cavities + 1):
        starts = _STARTS * (cavities - 1) * (3 if thorough else 1)
        more = _from_circles(problem, data, hints, cavities, starts)
        # The setup states the count, so a further cavity need only beat what noise can fake.
        fit = fit.or_else(
            more, bonus=1e3 * (more.good & (more.cost < fit.cost - 0.6 * SIGNIFICANT))
        )
    return fit


def _from_circles(
    problem: Problem, data: Data, hints: Hints, cavities: int, starts: int
) -> Attempt:
    gain = hints.gain if cavities == 1 else match(problem, cavities, data, hints.excess).gain()
    circles = best_circles(problem, cavities, gain, starts)
    misfit = (hints.signal**2 - gain.amax(1)).clamp_min(0) / value_count(data)
    if starts == 1:
        return _refined(problem, data, hints, circles[:, 0], misfit)
    # All starts run as one batch with few modes, and the best of each record goes on.
    every = torch.arange(len(data), device=gain.device)
    rows = every.repeat_interleave(starts)
    rough = replace(problem, settings=replace(problem.settings, tolerance=0.05, max_steps=15))
    tries, shapes = _descend(
        rough, Layout(cavities, 3), data[rows], hints[rows], circles.flatten(0, 1), misfit[rows]
    )
    rows = every * starts + tries.cost.view(-1, starts).argmin(1)
    fit = _refined(
        problem, data, replace(hints, extras=tries.extras[rows]), shapes[rows], tries.misfit[rows]
    )
    return replace(fit, solves=fit.solves + tries.solves.view(-1, starts).sum(1))


def _refined(problem: Problem, data: Data, hints: Hints, shapes: Tensor, misfit: Tensor) -> Attempt:
    """A descent, and then others with the richer shapes that its outcome calls for."""
    chosen, cavities = problem.settings.modes, shapes.shape[1]
    layout = Layout(cavities, MODES[0] if chosen is None else chosen)
    fit, shapes = _descend(problem, layout, data, hints, shapes, misfit)
    if chosen is not None:
        return fit
    hints = replace(hints, extras=fit.extras.clone())
    hopeful = fit.misfit < (1e-5 * hints.signal**2 / fit.freedom).clamp_min(_HOPELESS)
    long = shapes[..., CIRCLE:].norm(dim=-1).amax(1) > _LONG
    detailed = fit.detail > _DETAIL
    rows = rows_where((long | ~fit.good) & hopeful)
    if len(rows):
        start = bent_ellipse(star_curve(shapes[rows], 128), layout.modes)
        far = 1e-4 * hints.signal[rows] ** 2 / fit.freedom[rows]
        bent, _ = _descend(problem, replace(layout, bent=True), data[rows], hints[rows], start, far)
        detailed[rows] &= ~(bent.good & (bent.surprise < fit.surprise[rows]))
        fit[rows] = fit[rows].or_else(bent)
    rows = rows_where((detailed | ~fit.good) & hopeful)
    if len(rows):
        layout, first = Layout(cavities, MODES[1]), fit[rows]
        finer, _ = _descend(problem, layout, data[rows], hints[rows], shapes[rows], first.misfit)
        fit[rows] = first.or_else(finer, bonus=6)
    return fit
