"""Descents for the search over counts, batched across the records that ask for one of a kind."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.records.data import Data
from torchheat.records.whitening import value_count
from torchheat.section.geometry.star import with_modes
from torchheat.section.inverse.attempt import MODES, Attempt
from torchheat.section.inverse.descent import Outset, descend
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.library import library
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.refine import refined
from torchheat.section.inverse.search import match_leftover

_START_MISFIT = 1e-3  # of the signal's power: about what a set of circles near the cavities leaves
# A wrong start often drives walls together, where an exact solve would take a hundred times longer.
_MOST_WALL_NODES, _LEAST_WALL_CAP, _MOST_SURFACE_NODES = 128, 48, 192
_UNBOUNDED = 2**20
# The derivative on a wall that is not fixed takes derivatives along it. With fewer nodes it is
# wrong for the highest modes, and the evidence then scatters by more than decides a count.
_LEAST_COOLED_NODES = 32


@dataclass(frozen=True)
class Trial:
    """One record's fit, with what the search needs of it on the host.

    Attributes:
        shapes: (cavity, number).
        z_score: how far the cost lies above its expectation, in standard deviations.
        seen: (cavity,) each one's area over that area's standard deviation.
        falls: (entry,) the fall in cost that each circle of `circles` would bring besides.
        full: it is converged and tested, not rough.
    """

    fit: Attempt
    shapes: np.ndarray
    deviance: float
    misfit: float
    z_score: float
    explained: bool
    settled: bool
    solves: int
    seen: np.ndarray
    falls: np.ndarray
    full: bool

    @property
    def count(self) -> int:
        return len(self.shapes)


@dataclass(frozen=True)
class Request:
    """A descent from `shapes`, with the bench as `after` left it. A `full` one refines `after`."""

    shapes: np.ndarray
    after: Trial | None = None
    full: bool = False


@dataclass(frozen=True, kw_only=True)
class _Bounded(Problem):
    """A problem with bounds, (least or most, wall or surface), on its node counts."""

    bounds: np.ndarray

    def overridden(self, nodes: Tensor) -> Tensor:
        return super().overridden(nodes.clamp(*placed(self.bounds, nodes)))


def _bounded(problem: Problem, count: int, *, full: bool) -> Problem:
    least = 0 if problem.model.specimen.cooling is None else _LEAST_COOLED_NODES
    most = max(_LEAST_WALL_CAP, _MOST_WALL_NODES // count), _MOST_SURFACE_NODES
    bounds = np.array([(least, 0), (_UNBOUNDED, _UNBOUNDED) if full else most])
    return _Bounded(
        **{field.name: getattr(problem, field.name) for field in fields(Problem)}, bounds=bounds
    )


def circles(problem: Problem) -> np.ndarray:
    """(entry, 3) the places and sizes at which a further cavity is looked for."""
    return library(problem.model.specimen)[:, :3]


def run(
    problem: Problem, data: Data, outset: Outset, requests: dict[int, Request]
) -> dict[int, Trial]:
    """The trials that these rows of the data ask for."""
    kinds = defaultdict(list)
    trials: dict[int, Trial] = {}
    for row, request in requests.items():
        kinds[len(request.shapes), request.full].append(row)
    for rows in kinds.values():
        own = [requests[row] for row in rows]
        trials |= zip(rows, _descended(problem, data[rows], outset[rows], own), strict=True)
    return trials


def _descended(
    problem: Problem, data: Data, outset: Outset, requests: list[Request]
) -> list[Trial]:
    count, full = len(requests[0].shapes), requests[0].full
    starts = [with_modes(torch.from_numpy(request.shapes), MODES[0]) for request in requests]
    shapes = placed(torch.stack(starts).numpy(), outset.signal)
    outset = replace(outset, misfit=_START_MISFIT * outset.signal.square() / value_count(data))
    for row, request in enumerate(requests):
        if request.after:
            earlier = request.after.fit
            outset.flaws[row], outset.scales[row] = earlier.flaws[0], earlier.scales[0]
            if request.shapes is request.after.shapes:
                outset.misfit[row] = earlier.misfit[0]
    bounded = _bounded(problem, count, full=full)
    if full:
        fit = refined(bounded, data, shapes, outset)
        falls = [
            request.after.falls if request.after else 0 * circles(problem)[:, 0]
            for request in requests
        ]
    else:
        modes = MODES[0] if problem.settings.modes is None else problem.settings.modes
        found = descend(bounded, Layout(count, modes), data, shapes, outset, rough=True)
        fit = found.fit
        falls = list(
            match_leftover(problem, data, found.leftover).fall(0, 1).nan_to_num(0).cpu().numpy()
        )
    z_score = (fit.cost - fit.freedom) / (2 * fit.freedom).sqrt()
    deviance, misfit, z_scores = (
        torch.stack([fit.deviance, fit.misfit, z_score]).nan_to_num(torch.inf).tolist()
    )
    explained, settled, solves = fit.explained.tolist(), fit.settled.tolist(), fit.solves.tolist()
    seen = (fit.measures / fit.measures_sd)[:, :count, 0].nan_to_num(0).cpu().numpy()
    reached = fit.shapes[:, :count].cpu().double().numpy()
    fits = (fit[row] for row in range(len(fit)))
    columns = (reached, deviance, misfit, z_scores, explained, settled, solves, seen, falls)
    return list(map(partial(Trial, full=full), fits, *columns))
