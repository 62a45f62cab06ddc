"""The fit's entry point: every start and remedy that a batch of data gets."""

from dataclasses import replace

import torch
from torch import Tensor

from torchheat.batch import rows_where
from torchheat.records.data import Data
from torchheat.section.explain import explain, first_look
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.problem import SIGNIFICANT, Problem
from torchheat.section.inverse.refine import is_long
from torchheat.section.outliers import without_outliers
from torchheat.section.survey.count import counted
from torchheat.section.survey.reading import Reader

# A squared perimeter over that of the circle with its area. Few lone cavities reach it.
_SPINDLY = 1.45


def fit_data(
    problem: Problem, data: Data, guess: Tensor | None, reader: Reader | None = None
) -> tuple[Attempt, Tensor, Tensor]:
    """Each record's fit, the depth that it could see, and (batch, sensor) swapped partners or −1.

    A record that fits poorly is tried without its worst sensors, and then from other starts.
    If one cavity still does not explain it, the fit says how many would.
    """
    fit, seen = explain(problem, data, guess, reader=reader)
    partner = torch.full_like(data.weight, -1, dtype=torch.long)
    # No sensor is blamed for a descent that merely lost its way.
    lost = ~fit.settled
    _try_again(problem, data, fit, lost, reader)
    rows = rows_where(~fit.explained & (fit.shown < 0))  # more cavities explain the others
    if len(rows):
        fit[rows], partner[rows] = without_outliers(problem, data[rows], fit[rows])
        _try_again(problem, data, fit, ~fit.good & ~lost, reader)
    if problem.flawed and problem.cavities == 1 and not problem.settings.max_steps:
        _try_in_two(problem, data, fit, reader)
    return fit, seen, partner


def _try_in_two(problem: Problem, data: Data, fit: Attempt, reader: Reader | None) -> None:
    """Flaws leave so much unseen that one long cavity with a neck can pass for two."""
    perimeter = (fit.walls[:, 0].roll(1, 1) - fit.walls[:, 0]).norm(dim=-1).sum(1)
    spindly = perimeter.square() > _SPINDLY * 4 * torch.pi * fit.measures[:, 0, 0]
    rows = rows_where(fit.good & (spindly | is_long(fit.shapes)))
    if len(rows):
        own, part = fit[rows], replace(data[rows], weight=fit.weight[rows])
        outset = first_look(problem, part)[1].after(own)
        more = counted(replace(problem, cavities=2, stated=False), part, outset, None, reader)
        likelier = more.deviance + SIGNIFICANT / 2 < own.deviance
        shown = torch.where(more.good & (more.cavities > 1) & likelier, more.cavities, -1)
        fit[rows] = replace(own, shown=shown, plausible=shown < 0, solves=own.solves + more.solves)


def _try_again(
    problem: Problem, data: Data, fit: Attempt, which: Tensor, reader: Reader | None
) -> None:
    """With more cavities than the stated one, which is quick, and then from other circles."""
    rows = rows_where(which & ~fit.explained & (fit.cavities > 0))
    if len(rows) and problem.cavities == 1 and not problem.settings.max_steps:
        more = counted(problem, data[rows], first_look(problem, data[rows])[1], None, reader)
        # The search may also find the one cavity that the best circle missed.
        own = replace(more.where(more.good, fit[rows]), shown=more.shown)
        fit[rows] = replace(own, solves=fit.solves[rows] + more.solves)
    _restart(problem, data, fit, which & ~fit.good & (fit.shown < 0))


def from_any_start(problem: Problem, data: Data, guess: Tensor | None) -> tuple[Attempt, Tensor]:
    """The same for data whose sensors are beyond doubt."""
    fit, seen = explain(problem, data, guess)
    _restart(problem, data, fit, ~fit.good)
    return fit, seen


def _restart(problem: Problem, data: Data, fit: Attempt, which: Tensor) -> None:
    rows = rows_where(which)
    # The search for several cavities has tried its other starts already.
    if len(rows) and problem.cavities == 1 and not problem.settings.max_steps:
        fit[rows] = fit[rows].or_else(explain(problem, data[rows], thorough=True)[0])
