"""Regularised Gauss-Newton on the cavities' shapes and the fitted material numbers."""

from functools import partial
from itertools import permutations

import numpy as np
import torch
from torch import Tensor

from torchheat.fitting.loop import Linear, Progress, Proposal, State, blank_state
from torchheat.fitting.stopping import stalled, step_size
from torchheat.records.data import Data
from torchheat.records.whitening import value_count
from torchheat.section.forward.batches import probe_nodes
from torchheat.section.forward.resolution import choose_level, clearance
from torchheat.section.geometry.curve import cross
from torchheat.section.geometry.walls import encloses
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.prior import Prior, posterior_factor
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.residual import by_level, linearise

THINNEST = 0.015  # wall, and half of it the smallest radius, in units of the part's radius
_MOST_SOLVES = 40
_NEARER = 0.1  # how much shorter the next step must be, to count as progress
_SWING = 0.6  # the share of the last step that a swing undoes
# While the misfit is large the prior counts more: by a share of the misfit now, or of that which
# the last step was expected to leave, whichever is less.
_TEMPER_NOW, _TEMPER_EXPECTED = 0.2, 0.5
_SURPRISED = 1e-3  # and at least this share at the start, which may be worse than promised


class GaussNewton:
    """The scheme for one batch of data. `misfit` is a guess of the start's."""

    def __init__(
        self, problem: Problem, layout: Layout, data: Data, signal: Tensor, misfit: Tensor
    ) -> None:
        """`signal` is the whitened norm of what the cavities add to the readings."""
        self.problem, self.layout, self.data = problem, layout, data
        self.most_solves = problem.settings.max_steps or _MOST_SOLVES
        self.shrink = 0.5
        self.prior = Prior(problem, layout, signal)
        self._signal, self._values = signal, value_count(data)
        self._first_cost = misfit * self._values
        self._probe = probe_nodes(layout.modes)

    def blank(self, start: Tensor) -> tuple[Linear, Proposal]:
        readings = (self.problem.model.kernel.orders, self.problem.sensors)
        return blank_state(
            start,
            readings,
            self._first_cost * (_TEMPER_NOW / _TEMPER_EXPECTED),
            self.problem.precision,
        )

    def level(self, trial: Tensor, state: State) -> Tensor:
        progress = state.progress
        if not self.layout.cavities:
            return torch.ones_like(progress.level)
        model = self.problem.model
        shapes = self.layout.split(trial)[0].to(self.problem.precision)
        wall = self.layout.curve(shapes, self._probe)
        gap, crowding = clearance(model, wall)
        valid = (gap.amin((1, 2)) > THINNEST) & (shapes[..., 2].amin(1).exp() > THINNEST / 2)
        for first, second in permutations(wall.points.unbind(1), 2):
            valid &= ~encloses(first, second).any(1)
        allowed = self._temper(state).sqrt()  # the whitened discretisation error
        digits = (self._signal[progress.row] / allowed).log().clamp_min(5).to(shapes.dtype)
        level = choose_level(model, wall, gap, crowding, digits)
        # Near the end a level never drops: a sample could hop between two for ever.
        level = torch.where(allowed[:, None] <= 1, torch.maximum(level, progress.level), level)
        return self.problem.overridden(level) * valid[:, None]

    def _temper(self, state: State) -> Tensor:
        """The most that the prior may count at the next point."""
        progress, expected = state.progress, state.proposal.expected
        expected = expected + (state.linear.cost - expected) * (1 - progress.fraction) ** 2
        return (_TEMPER_EXPECTED * expected / self._values[progress.row]).clamp_min(1)

    def linearise(self, trial: Tensor, rows: Tensor, levels: np.ndarray) -> Linear:
        solve = partial(linearise, self.problem, self.layout)
        return by_level(self.problem, self.layout.cavities, self.data, trial, rows, levels, solve)

    def propose(self, progress: Progress, linear: Linear, old: State) -> Proposal:
        point, values, most = progress.point, self._values[progress.row], self._temper(old)
        most = torch.maximum(most, (progress.steps == 1) * _SURPRISED * linear.cost / values)
        temper = torch.minimum(most, _TEMPER_NOW * linear.cost / values).clamp_min(1)
        gram = torch.addcdiv(linear.barrier.to(temper), linear.gram, temper[:, None, None])
        hessian, gradient = gram[:, :-1, :-1], gram[:, :-1, -1]
        precision = self.prior.choose(point, hessian, gradient)
        step, gain = damped_step(
            hessian, gradient + precision * (point - self.prior.mean), precision
        )
        move, share = self._reach(point, step)
        share = torch.minimum(share, _calmed(step, old))
        step = step * share[:, None]
        expected = linear.cost_after(step)
        misfit = (expected / values).clamp_min(1)
        size = step_size(self.problem.settings, move, gain * temper / misfit, share)
        size = size.masked_fill(stalled(misfit, expected / linear.cost, share), 0.5)
        if self.layout.cavities:
            # It cannot end on a solve that was coarser, or more damped, than its misfit warrants.
            size = torch.where(most > 2 * misfit, size.clamp_min(2), size)
        return Proposal(step, size, move, expected, precision, temper)

    def improves(self, new: State, old: State) -> Tensor:
        """The objective fell, or the next step is shorter.

        A good step along a curved valley raises the cost in stiff directions, which the next
        step mends at once (Deuflhard's natural monotonicity).
        """

        def objective(state: State) -> Tensor:
            penalty = self.prior.penalty(state.progress.point, old.proposal.precision)
            return (
                state.linear.cost / old.proposal.temper + penalty + state.linear.barrier[:, -1, -1]
            )

        # Costs at two levels differ by their discretisation errors, and any two by rounding.
        slack = torch.where((new.progress.level != old.progress.level).any(-1), 1.05, 1.002)
        was = objective(old)
        nearer = new.proposal.move < old.proposal.move * (1 - old.progress.fraction * _NEARER)
        promising = new.proposal.expected / old.proposal.temper < was
        return (objective(new) < was * slack) | (nearer & promising)

    def _reach(self, point: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """How far a step moves things, and the share of it that the linearisation can cover."""
        (shapes, _), (change, extras) = self.layout.split(point), self.layout.split(step)
        moves = [point.new_zeros(len(point), 1), extras.abs()]
        excess = [point.new_ones(len(point), 1), extras.abs() / 0.2]
        if self.layout.cavities:
            shapes, change = shapes.to(self.problem.precision), change.to(self.problem.precision)
            ends = self.layout.points(torch.stack([shapes, shapes + change]), self._probe)
            depth, after = self.problem.model.specimen.depth(ends)[0]
            chord, radius = ends[0].roll(-1, -2) - ends[0].roll(1, -2), shapes[..., 2].exp()
            outward = cross(ends[1] - ends[0], chord).norm(dim=-1) / chord.flatten(-2).norm(dim=-1)
            moves.append(outward / radius)
            reach = torch.maximum(0.7 * radius, 0.5 * depth.amin(-1))
            excess += [
                ((depth - after) / (0.6 * depth)).flatten(1),
                change[..., 2:].norm(dim=-1) / 0.5,
                change[..., :2].norm(dim=-1) / reach,
            ]
        return torch.cat(moves, 1).amax(1), 1 / torch.cat(excess, 1).amax(1)


def _calmed(step: Tensor, old: State) -> Tensor:
    """The share of a step that ends a swing: 1, unless it mostly undoes the last."""
    last = old.proposal.step * old.progress.fraction[:, None]
    back = -(step * last).sum(1) / last.square().sum(1)
    return torch.where(back > _SWING, 1 / (1 + back), 1).clamp_min(0.3)


def damped_step(hessian: Tensor, gradient: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
    """The step to the minimum of a quadratic with a diagonal damping, and the fall it brings."""
    factor = posterior_factor(hessian, precision)
    half = torch.linalg.solve_triangular(factor, gradient[..., None], upper=False)
    step = -torch.linalg.solve_triangular(factor.mT, half, upper=True)
    return step[..., 0].nan_to_num(0, 0, 0), half.square().sum((1, 2))
