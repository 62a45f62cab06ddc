"""Gauss-Newton on the whitened misfit plus the prior.

While the misfit is large the cost is discounted, so that the prior counts more and the first steps
move only what the data are surest of.
"""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.fitting.linear import Linear
from torchheat.fitting.loop import Progress, Proposal, State
from torchheat.fitting.prior import Prior
from torchheat.fitting.stopping import TOLERANCE, stalled, step_size

MOST_SOLVES = 40  # several times what a descent takes; one that needs more has lost its way
_NEARER = 0.1  # how much shorter the next step must be, to count as progress
_SWING = 0.6  # a step that undoes this share of the last is a swing, and is cut to its midpoint
_LEAST_CALMED = 0.3  # of such a step: any less and the descent would crawl
# The discount is a share of the misfit now, or of that which the last step was expected to leave,
# whichever is less. Larger shares take more steps, and smaller ones overshoot.
_DISCOUNT_NOW, _DISCOUNT_EXPECTED = 0.2, 0.5
_DISCOUNT_AT_START = 1e-3  # at least this share, as the start may be worse than its guessed misfit
_WARRANTED = 2.0  # a descent cannot end on a discount or a grid meant for so much more misfit
# Two costs differ by rounding, and at two resolutions by their discretisation errors too.
_SLACK, _SLACK_BETWEEN_GRIDS = 1.002, 1.05


class Model(Protocol):
    """What is fitted. `rows` says to which of the batch's problems each point belongs."""

    def blank(self, start: Tensor) -> Linear:
        """`Linear.blank`, in the shapes that `linearise` gives."""

    def resolution(self, trial: Tensor, rows: Tensor, error: Tensor) -> Tensor:
        """(batch, ...) positive whole numbers that keep the whitened discretisation error below
        `error`, such as node counts; ones if there is no such choice; zeros for an invalid point.
        """

    def linearise(self, trial: Tensor, rows: Tensor, resolutions: np.ndarray) -> Linear: ...

    def reach(self, point: Tensor, step: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """How far a step moves things, 1 being about where a linearisation fails, and the share
        of it that may be taken. The blocks' own `stride` and `unit` are counted besides.
        """


class GaussNewton:
    """The scheme for one batch; run it with `loop.iterate`.

    `values` is (batch,), how many numbers each cost sums, and `misfit` a guess of the start's.
    """

    shrink = 0.5

    def __init__(
        self,
        model: Model,
        prior: Prior,
        values: Tensor,
        misfit: Tensor,
        *,
        tolerance: float | None = None,
        most_solves: Tensor | int | None = None,
    ) -> None:
        self.model, self.prior, self.values = model, prior, values
        self.tolerance = tolerance or TOLERANCE
        self.most_solves = MOST_SOLVES if most_solves is None else most_solves
        self._first_cost = misfit * values
        stride, unit = prior.blocks.each("stride"), prior.blocks.each("unit")
        self._strided = bool(np.isfinite(stride).any())
        limits = np.stack([1 / stride, np.isfinite(stride) / unit, 1 / unit**2])
        self._per_stride, self._per_unit, self._metric = placed(limits, values)

    def blank(self, start: Tensor) -> tuple[Linear, Proposal]:
        expected = self._first_cost * (_DISCOUNT_NOW / _DISCOUNT_EXPECTED)
        return self.model.blank(start), Proposal.blank(start, expected)

    def resolution(self, trial: Tensor, state: State) -> Tensor:
        progress, error = state.progress, self._discount(state).sqrt()
        wanted = self.model.resolution(trial, progress.row, error)
        # Near the end a grid never coarsens: a sample could hop between two for ever.
        keep = (error[:, None] <= 1) & (wanted > 0)
        return torch.maximum(wanted, progress.resolution * keep)

    def _discount(self, state: State) -> Tensor:
        """The most that the cost may be discounted at the next point."""
        progress = state.progress
        untaken = (1 - progress.fraction).square()
        expected = torch.lerp(state.proposal.expected, state.linear.cost, untaken)
        return (_DISCOUNT_EXPECTED * expected / self.values[progress.row]).clamp_min(1)

    def linearise(self, trial: Tensor, rows: Tensor, resolutions: np.ndarray) -> Linear:
        return self.model.linearise(trial, rows, resolutions)

    def propose(self, progress: Progress, linear: Linear, old: State) -> Proposal:
        point, values = progress.point, self.values[progress.row]
        now = linear.cost / values
        most = torch.maximum(self._discount(old), (progress.steps == 1) * _DISCOUNT_AT_START * now)
        discount = torch.minimum(most, _DISCOUNT_NOW * now).clamp_min(1)
        precision, step, fall = self.prior.step(
            point, linear.gram / discount[:, None, None], linear.barrier, progress.row
        )
        move, share = self.model.reach(point, step, progress.row)
        if self._strided:
            move = torch.maximum(move, (step.abs() * self._per_unit).amax(1))
            share = torch.minimum(share, (step.abs() * self._per_stride).amax(1).reciprocal())
        share = torch.minimum(share, self._calmed(step, old))
        step = step * share[:, None]
        expected = linear.cost_after(step)
        misfit = (expected / values).clamp_min(1)
        size = step_size(self.tolerance, move, fall * discount / misfit, share)
        size = size.masked_fill(stalled(misfit, expected / linear.cost, share), 1 / _WARRANTED)
        size = torch.where(most > _WARRANTED * misfit, size.clamp_min(_WARRANTED), size)
        return Proposal(step, size, move, expected, precision, discount)

    def _calmed(self, step: Tensor, old: State) -> Tensor:
        """The share of a step that ends a swing: 1, unless it mostly undoes the last."""
        last = old.proposal.step * old.progress.fraction[:, None]
        back = -((step * last) @ self._metric) / (last.square() @ self._metric)
        return torch.where(back > _SWING, (1 + back).reciprocal(), 1).clamp_min(_LEAST_CALMED)

    def improves(self, new: State, old: State) -> Tensor:
        """The objective fell, or the next step is shorter.

        A good step along a curved valley raises the cost in stiff directions, which the next
        step mends at once (Deuflhard's natural monotonicity).
        """

        def objective(state: State) -> Tensor:
            penalty = self.prior.penalty(state.progress.point, old.proposal.precision)
            penalty = penalty + state.linear.barrier[:, -1, -1]
            return torch.addcdiv(penalty, state.linear.cost, old.proposal.discount)

        regridded = (new.progress.resolution != old.progress.resolution).any(-1)
        was, slack = objective(old), torch.where(regridded, _SLACK_BETWEEN_GRIDS, _SLACK)
        nearer = new.proposal.move < old.proposal.move * (1 - old.progress.fraction * _NEARER)
        promising = new.proposal.expected / old.proposal.discount < was
        return (objective(new) < was * slack) | (nearer & promising)
