"""Regularised Gauss-Newton on the cavities' shapes and the fitted material numbers."""

import numpy as np
import torch
from torch import Tensor

from torchheat.forward.batches import probe_nodes
from torchheat.forward.resolution import choose_level, clearance, in_order, level_chunks
from torchheat.geometry.star import outside_by, star_curve, star_points, star_radius
from torchheat.inverse.data import Data
from torchheat.inverse.loop import Linear, Progress, Proposal
from torchheat.inverse.prior import Prior, posterior_factor
from torchheat.inverse.problem import Layout, Problem
from torchheat.inverse.residual import linearise
from torchheat.inverse.stopping import step_size
from torchheat.inverse.whitening import value_count

THINNEST = 0.015  # wall, and half of it the smallest radius, in units of the part's radius
_MOST_SOLVES = 40
_TEMPER = 0.05  # the prior's weight is this share of the misfit, and at least 1
_ALLOWED = 0.16  # the whitened discretisation error allowed, per root of the misfit


class GaussNewton:
    """The scheme for one batch of data. `misfit` is a guess of the start's."""

    def __init__(
        self, problem: Problem, layout: Layout, data: Data, signal: Tensor, misfit: Tensor
    ) -> None:
        """`signal` is the whitened norm of what the cavities add to the readings."""
        self.problem, self.layout, self.data = problem, layout, data
        self.most_solves = problem.settings.max_steps or _MOST_SOLVES
        self.prior = Prior(problem, layout, signal)
        self._signal, self._values = signal, value_count(data)
        self._first_cost = misfit * self._values
        self._probe = probe_nodes(layout.modes)

    def blank(self, start: Tensor) -> tuple[Linear, Proposal]:
        gram = start.new_zeros(len(start), start.shape[1] + 1, start.shape[1] + 1)
        gram[:, -1, -1] = self._first_cost
        residual = start.new_zeros(
            len(start), self.problem.model.kernel.orders, self.problem.sensors
        )
        ones = start.new_ones(len(start))
        step = torch.zeros_like(start)
        return Linear(gram, residual), Proposal(step, ones * torch.inf, step + 1, ones)

    def level(self, trial: Tensor, progress: Progress, linear: Linear) -> Tensor:
        if not self.layout.cavities:
            return torch.ones_like(progress.level)
        model, settings = self.problem.model, self.problem.settings
        shapes = self.layout.split(trial)[0].to(self.problem.precision)
        wall = star_curve(shapes, self._probe)
        gap, crowding = clearance(model, wall)
        valid = (gap.amin((1, 2)) > THINNEST) & (shapes[..., 2].amin(1).exp() > THINNEST / 2)
        if self.layout.cavities > 1:
            outside = outside_by(shapes[:, None], wall.points[:, :, None]).amin(-1)
            outside.diagonal(dim1=1, dim2=2).fill_(1)
            valid &= outside.amin((1, 2)) > 0
        allowed = self._allowed(progress, linear)
        digits = (self._signal[progress.row] / allowed).log().clamp_min(5).to(shapes.dtype)
        level = choose_level(model, wall, gap, crowding, digits)
        # Near the end a level never drops: a sample could hop between two for ever.
        level = torch.where(allowed[:, None] <= 1, torch.maximum(level, progress.level), level)
        for column, nodes in enumerate((settings.wall_nodes, settings.surface_nodes)):
            if nodes:
                level[:, column].fill_(nodes)
        return level * valid[:, None]

    def _misfit(self, progress: Progress, linear: Linear) -> Tensor:
        return linear.cost / self._values[progress.row]

    def _allowed(self, progress: Progress, linear: Linear) -> Tensor:
        return (_ALLOWED * self._misfit(progress, linear).sqrt()).clamp_min(1)

    def linearise(self, trial: Tensor, rows: Tensor, levels: np.ndarray) -> Linear:
        problem, like = self.problem, trial.new_empty(0, dtype=self.problem.precision)
        parts, order = [], []
        for level, part in level_chunks(
            problem.model, levels, trial.shape[1], like, self.layout.cavities
        ):
            parts.append(linearise(problem, self.layout, self.data[rows[part]], trial[part], level))
            order.append(part)
        grams, residuals = [part.gram for part in parts], [part.residual for part in parts]
        return Linear(in_order(grams, order), in_order(residuals, order))

    def improves(
        self, new: Progress, at: Linear, old: Progress, was: Linear, by: Proposal
    ) -> Tensor:
        def objective(progress: Progress, linear: Linear) -> Tensor:
            return linear.cost / by.temper + self.prior.penalty(progress.point, by.precision)

        # Costs at two levels differ by their discretisation errors, and any two by rounding.
        slack = torch.where((new.level != old.level).any(-1), 1.05, 1.002)
        return objective(new, at) < objective(old, was) * slack

    def propose(self, progress: Progress, linear: Linear, before: Linear) -> Proposal:
        misfit, point = self._misfit(progress, linear), progress.point
        temper = (_TEMPER * misfit).clamp_min(1)
        gram = linear.gram / temper[:, None, None]
        hessian, gradient = gram[:, :-1, :-1], gram[:, :-1, -1]
        precision = self.prior.choose(point, hessian, gradient)
        pull = gradient + precision * (point - self.prior.mean)
        factor = posterior_factor(hessian, precision)
        half = torch.linalg.solve_triangular(factor, pull[..., None], upper=False)
        step = -torch.linalg.solve_triangular(factor.mT, half, upper=True)[..., 0].nan_to_num(0)
        gain = half.square().sum((1, 2)) * temper / misfit.clamp_min(1)
        size = step_size(self.problem.settings, self.layout, point, step, gain)
        coarse = self._allowed(progress, before) > 2 * misfit.clamp_min(1).sqrt()
        size = torch.where(coarse & bool(self.layout.cavities), size.clamp_min(2), size)
        return Proposal(step * self._trusted(point, step)[:, None], size, precision, temper)

    def _trusted(self, point: Tensor, step: Tensor) -> Tensor:
        """The share of a step over which the linearisation can hold."""
        (shapes, _), (change, extras) = self.layout.split(point), self.layout.split(step)
        excess = [point.new_ones(len(point), 1), extras.abs() / 0.2]
        if self.layout.cavities:
            shapes, change = shapes.to(self.problem.precision), change.to(self.problem.precision)
            ends = star_points(torch.stack([shapes, shapes + change]), self._probe)
            depth, after = self.problem.model.specimen.depth(ends)[0]
            reach = torch.maximum(0.7 * shapes[..., 2].exp(), 0.5 * depth.amin(-1))
            excess += [
                ((depth - after) / (0.6 * depth)).flatten(1),
                star_radius(change, self._probe).log().abs().flatten(1) / 0.6,
                change[..., :2].norm(dim=-1) / reach,
            ]
        return 1 / torch.cat(excess, 1).amax(1)
