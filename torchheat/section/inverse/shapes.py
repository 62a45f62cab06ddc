"""Cavities in a section, as a model for `fitting` to fit."""

from dataclasses import replace
from functools import partial
from itertools import count, permutations

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.fitting.linear import Linear
from torchheat.records.data import Data
from torchheat.section.forward.batches import probe_nodes
from torchheat.section.forward.model import Forward
from torchheat.section.forward.resolution import choose_nodes, clearance, in_classes
from torchheat.section.geometry.curve import cross
from torchheat.section.geometry.walls import encloses
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.priors import feels_barrier, thin_wall_barrier
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.residual import by_nodes, linearise

# Of the part's radius: the thinnest wall that the finest grid resolves, and twice the least radius.
THINNEST = 0.015
# Node counts bound their error, and are rounded up besides. With this allowance the wall is within
# a tenth of a standard deviation of that on the finest grid.
_BOUND_OVER_USUAL = 4.0
_LEAST_UNFIXED_NODES = 32  # such a wall's Jacobian has slopes along it, which alias on fewer
_USUAL_ROUNDS = 6  # the one fit in thirty that takes more shares one class with the other such
_LEAST_DIGITS = 5.0  # a coarser solve would misdirect the step
# One step goes no farther than its linearisation holds: it thins a wall by this share, changes the
# log radius by this much, and moves a centre by this share of the radius or of the wall.
_THINNING, _RESHAPING, _SHIFT_BY_RADIUS, _SHIFT_BY_WALL = 0.6, 0.5, 0.7, 0.5


class Shapes:
    """`signal` is (batch,), the whitened norm of what the cavities add to the readings."""

    def __init__(self, problem: Problem, layout: Layout, data: Data, signal: Tensor) -> None:
        self.problem, self.layout, self.data = problem, layout, data
        self._signal = signal / _BOUND_OVER_USUAL
        self._probe, self._rounds = probe_nodes(layout.modes), count()

    def blank(self, start: Tensor) -> Linear:
        problem = self.problem
        width = start.shape[1] - problem.own * (problem.sensors - 1) + 1
        kept = start.new_zeros((), dtype=problem.precision).expand(
            len(start), problem.model.kernel.orders, problem.sensors, width
        )
        return Linear.blank(start, self.layout.cavities * self.layout.numbers, kept)

    def _model(self, rows: Tensor) -> Forward:
        member = self.data.member
        return self.problem.forward(None if member is None else member[rows])

    def resolution(self, trial: Tensor, rows: Tensor, error: Tensor) -> Tensor:
        """The nodes on a wall and on the surface; then 2 if a wall is thin, and 1 if none is."""
        problem, (shapes, flaws) = self.problem, self.layout.split(trial)
        valid = torch.ones_like(rows, dtype=torch.bool)
        if problem.bench:
            valid &= problem.varied.covers(problem.bench.values(flaws))
        if not self.layout.cavities:
            return valid[:, None].long().expand(-1, 3)
        shapes, model = shapes.to(problem.precision), self._model(rows)
        wall = self.layout.curve(shapes, self._probe)
        gap, crowding = clearance(model, wall)
        least = gap.amin((1, 2))
        valid &= (least > THINNEST) & (shapes[..., 2].amin(1) > np.log(THINNEST / 2))
        for first, second in permutations(wall.points.unbind(1), 2):
            valid &= ~encloses(first, second).any(1)
        digits = (self._signal[rows] / error).log_().clamp_min_(_LEAST_DIGITS).to(shapes.dtype)
        nodes = choose_nodes(model, wall, gap, crowding, digits)
        if model.cooling is not None:
            nodes[:, 0].clamp_min_(_LEAST_UNFIXED_NODES)
        if self.layout.cavities == 1:  # a further node on several walls costs too much
            # All samples begin together, so the count of rounds is each one's own.
            late = self.layout.bent or next(self._rounds) >= _USUAL_ROUNDS
            nodes = in_classes(nodes, rare=late and not problem.bench)
        thin = 1 + feels_barrier(model.depth, least)
        return torch.cat([problem.overridden(nodes), thin[:, None]], 1) * valid[:, None]

    def linearise(self, trial: Tensor, rows: Tensor, resolutions: np.ndarray) -> Linear:
        problem, layout = self.problem, self.layout
        solve, size = partial(linearise, problem, layout), layout.cavities * layout.numbers + 1
        linear = by_nodes(problem, layout.cavities, self.data, trial, rows, resolutions, solve)
        barrier = trial.new_zeros(len(trial), size, size)
        if layout.cavities and (resolutions[:, 2] > 1).any():
            thin = placed(np.flatnonzero(resolutions[:, 2] > 1), rows)
            shapes = layout.split(trial[thin])[0].to(problem.precision)
            wall, depths = layout.curve(shapes, self._probe), self._model(rows[thin]).depth
            barrier[thin] = thin_wall_barrier(depths, wall, layout.motion(shapes, wall)).to(barrier)
        return replace(linear, barrier=barrier)

    def reach(self, point: Tensor, step: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        if not self.layout.cavities:
            return point.new_zeros(len(point)), point.new_ones(len(point))
        shapes, change = (self.layout.split(v)[0].to(self.problem.precision) for v in (point, step))
        ends = self.layout.points(torch.stack([shapes, shapes + change], 1), self._probe)
        (now, then), (depth, after) = ends.unbind(1), self._model(rows).depth(ends)[0].unbind(1)
        chord, radius = now.roll(-1, -2) - now.roll(1, -2), shapes[..., 2].exp()
        outward = cross(then - now, chord).norm(dim=-1) / chord.flatten(-2).norm(dim=-1)
        shift = torch.maximum(_SHIFT_BY_RADIUS * radius, _SHIFT_BY_WALL * depth.amin(-1))
        excess = [
            ((depth - after) / (_THINNING * depth)).flatten(1),
            change[..., 2:].norm(dim=-1) / _RESHAPING,
            change[..., :2].norm(dim=-1) / shift,
        ]
        share = torch.cat(excess, 1).amax(1).clamp_min(1).reciprocal()
        return (outward / radius).amax(1).to(point.dtype), share.to(point.dtype)
