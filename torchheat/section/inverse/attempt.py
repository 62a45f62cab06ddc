"""One descent from one start, and what it tells of the cavities."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import Batch
from torchheat.fitting.loop import iterate
from torchheat.fitting.stopping import SIGNIFICANT, explains
from torchheat.records.data import Data
from torchheat.records.whitening import value_count
from torchheat.section.geometry.walls import POINTS
from torchheat.section.inverse.gauss_newton import GaussNewton
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.prior import posterior_factor
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.uncertainty import describe_shapes


@dataclass(frozen=True)
class Attempt(Batch):
    """A batch of fits, in the solver's frame. Cavities that a fit does not have are NaN.

    Attributes:
        cavities: how many the fit has.
        walls: (batch, cavity, point, 2).
        extras: (batch, extra) the fitted logarithms of stated numbers.
        cost: the sum of the squared whitened residuals.
        surprise: −2 log of the evidence for the fit's model, by Laplace's approximation.
        freedom: the number of values less the number of unknowns that they determine.
        residual: (batch, order, sensor) model minus data, times the whitener but not the weight.
        weight: (batch, sensor) as in the data that were fitted.
        detail: the share of the highest mode's prior variance that the data removed.
        sigma: (batch, cavity, point) standard deviations along the normal.
        measures: (batch, cavity, 4) area, the centroid's x and y, and the thinnest wall.
    """

    cavities: Tensor
    walls: Tensor
    extras: Tensor
    extras_sd: Tensor
    cost: Tensor
    surprise: Tensor
    freedom: Tensor
    residual: Tensor
    weight: Tensor
    detail: Tensor
    solves: Tensor
    settled: Tensor
    sigma: Tensor
    measures: Tensor
    measures_sd: Tensor

    @property
    def misfit(self) -> Tensor:
        return self.cost / self.freedom

    @property
    def explained(self) -> Tensor:
        return explains(self.misfit, self.freedom)

    @property
    def good(self) -> Tensor:
        return self.explained & self.settled

    def or_else(self, other: "Attempt", *, bonus: Tensor | float = 0.0) -> "Attempt":
        """The likelier of two fits, with the solves of both. `bonus` favours the other."""
        mine, theirs = (
            fit.surprise.nan_to_num(torch.inf) + SIGNIFICANT * (fit.cavities / 2 + ~fit.good)
            for fit in (self, other)
        )
        better = other.where(theirs < mine + bonus, self)
        return replace(better, solves=self.solves + other.solves)


def descend(
    problem: Problem, layout: Layout, data: Data, start: Tensor, signal: Tensor, misfit: Tensor
) -> tuple[Attempt, Tensor]:
    """Run Gauss-Newton from points whose misfit is about `misfit`; also give the points reached."""
    scheme = GaussNewton(problem, layout, data, signal, misfit)
    state = iterate(scheme, start)
    progress, linear, proposal = state.progress, state.linear, state.proposal
    shapes, extras = layout.split(progress.point)

    values = value_count(data)
    cost = linear.cost_after(progress.fraction[:, None] * proposal.step)
    cost = torch.where(progress.steps > 0, cost, torch.inf)
    # Where the model fits badly, its errors count as further noise.
    inflation = torch.where(explains(cost / values, values), 1, cost / values)
    factor = posterior_factor(
        linear.gram[:, :-1, :-1] / inflation[:, None, None], proposal.precision
    )
    identity = torch.eye(start.shape[1], dtype=start.dtype, device=start.device)
    spread = torch.linalg.solve_triangular(factor, identity, upper=False)
    variance = spread.square().sum(1)
    learned = 1 - variance * proposal.precision
    volume = (factor.diagonal(dim1=1, dim2=2).square() / proposal.precision).log().sum(1)
    highest = layout.split(learned)[0][..., 1 + 2 * layout.modes : 3 + 2 * layout.modes]
    sigma, measures, measures_sd = describe_shapes(problem, layout, shapes, layout.split(spread)[0])

    def padded(tensor: Tensor) -> Tensor:
        absent = problem.cavities - layout.cavities
        return pad(tensor, (0, 0) * (tensor.ndim - 2) + (0, absent), value=torch.nan)

    fit = Attempt(
        cavities=torch.full_like(progress.solves, layout.cavities),
        walls=padded(layout.points(shapes, POINTS)),
        extras=extras,
        extras_sd=layout.split(variance)[1].sqrt(),
        cost=cost,
        surprise=cost + scheme.prior.penalty(progress.point, proposal.precision) + volume,
        freedom=(values - learned.sum(1).nan_to_num(0)).clamp_min(1),
        residual=linear.residual.to(cost),
        weight=data.weight,
        detail=pad(highest.mean(-1), (0, 1)).amax(1),
        solves=progress.solves * bool(layout.cavities),
        settled=progress.settled,
        sigma=padded(sigma),
        measures=padded(measures),
        measures_sd=padded(measures_sd),
    )
    return fit, progress.point
