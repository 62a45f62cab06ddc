"""One batch of descents for the records of several specimens."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.records.data import Data
from torchheat.section.explain import Look
from torchheat.section.forward.lot import Lot, kind_of, padded_to
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.descent import Outset
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.refine import from_starts
from torchheat.section.inverse.search import best_circles


def lot_key(problem: Problem, data: Data) -> Hashable:
    """Problems of one cavity, heaters and an ideal bench can share a batch if this is the same."""
    return kind_of(problem.model), problem.settings, data.weight.dtype, data.weight.device


def explain_together(looks: Sequence[Look]) -> list[tuple[Attempt, Tensor]]:
    """What `explain` gives from the best circle, for looks that share a `lot_key`."""
    busy = [look for look in looks if len(look.wanted)]
    fits = iter(_descended(busy) if busy else ())
    return [look.outcome(next(fits) if len(look.wanted) else None) for look in looks]


def _descended(looks: list[Look]) -> list[Attempt]:
    lot = Lot([look.problem.model for look in looks])
    rigs = tuple(rig for look in looks for rig in look.problem.watched or ())
    problem = replace(looks[0].problem, lot=lot, watched=rigs or None)
    counts = [len(look.wanted) for look in looks]
    data = Data.join([_padded(look.data, lot) for look in looks])
    data = replace(data, member=placed(np.arange(len(looks)).repeat(counts), data.weight))
    starts = torch.cat([best_circles(look.problem, look.fall, 1) for look in looks])
    fit = from_starts(problem, data, starts, Outset.join([look.outset for look in looks]))
    ends = np.cumsum([0, *counts]).tolist()
    return [
        _own(fit, slice(first, end), look.problem.sensors)
        for look, first, end in zip(looks, ends, ends[1:], strict=False)
    ]


def _padded(data: Data, lot: Lot) -> Data:
    """With further sensors of no weight, and further patterns of no flux."""

    def widened(values: Tensor, width: int) -> Tensor:
        return padded_to(values, (*values.shape[:-1], width))

    return replace(
        data,
        temperature=widened(data.temperature, lot.sensors),
        weight=widened(data.weight, lot.sensors),
        flux=widened(data.flux, lot.patterns),
    )


def _own(fit: Attempt, rows: slice, sensors: int) -> Attempt:
    fit = fit.map(lambda value: value[rows])
    return replace(
        fit,
        residual=fit.residual[..., :sensors],
        strain=fit.strain[..., :sensors],
        weight=fit.weight[..., :sensors],
    )
