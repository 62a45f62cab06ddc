"""One descent from one start, and what it tells of the cavities."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import Batch
from torchheat.geometry.star import with_modes
from torchheat.inverse.data import Data
from torchheat.inverse.gauss_newton import GaussNewton
from torchheat.inverse.loop import iterate
from torchheat.inverse.prior import posterior_factor
from torchheat.inverse.problem import Layout, Problem
from torchheat.inverse.stopping import SIGNIFICANT, explains
from torchheat.inverse.uncertainty import describe_shapes
from torchheat.inverse.whitening import value_count

MOST_MODES = 64


@dataclass(frozen=True)
class Attempt(Batch):
    """A batch of fits, in the solver's frame. Cavities that a fit does not have are NaN.

    Attributes:
        cavities: how many the fit has.
        shapes: (batch, cavity, number), with `MOST_MODES` modes.
        extras: (batch, extra) the fitted logarithms of stated numbers.
        cost: the sum of the squared whitened residuals.
        freedom: the number of values less the number of unknowns that they determine.
        residual: (batch, order, sensor) model minus data, times the whitener but not the weight.
        weight: (batch, sensor) as in the data that were fitted.
        detail: the share of the highest mode's prior variance that the data removed.
        sigma: (batch, cavity, point) standard deviations along the normal.
        measures: (batch, cavity, 4) area, the centroid's x and y, and the thinnest wall.
    """

    cavities: Tensor
    shapes: Tensor
    extras: Tensor
    extras_sd: Tensor
    cost: Tensor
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

    def or_else(self, other: "Attempt", *, ties: bool = False) -> "Attempt":
        """The better of two fits, with the solves of both. With `ties` the other wins a near tie."""
        mine, theirs = (
            fit.cost.nan_to_num(torch.inf) + SIGNIFICANT * (2 * fit.cavities + ~fit.settled)
            for fit in (self, other)
        )
        better = other.where(theirs < mine + SIGNIFICANT * ties, self)
        return replace(better, solves=self.solves + other.solves)


def descend(
    problem: Problem,
    data: Data,
    shapes: Tensor,
    extras: Tensor,
    modes: int,
    signal: Tensor,
    misfit: Tensor,
) -> Attempt:
    """Run Gauss-Newton from (batch, cavity, number) shapes, whose misfit is about `misfit`."""
    layout = Layout(shapes.shape[1], modes)
    scheme = GaussNewton(problem, layout, data, signal, misfit)
    start = torch.cat([with_modes(shapes, modes).flatten(1), extras], 1)
    progress, linear, proposal = iterate(scheme, start)
    shapes, extras = layout.split(progress.point)

    values = value_count(data)
    cost = torch.where(progress.steps > 0, linear.cost, torch.inf)
    # Where the model fits badly, its errors count as further noise.
    inflation = torch.where(explains(cost / values, values), 1, cost / values)
    factor = posterior_factor(
        linear.gram[:, :-1, :-1] / inflation[:, None, None], proposal.precision
    )
    identity = torch.eye(start.shape[1], dtype=start.dtype, device=start.device)
    spread = torch.linalg.solve_triangular(factor, identity, upper=False)
    variance = spread.square().sum(1)
    learned = 1 - variance * proposal.precision
    sigma, measures, measures_sd = describe_shapes(problem, shapes, layout.split(spread)[0])

    def padded(tensor: Tensor) -> Tensor:
        absent = problem.cavities - layout.cavities
        return pad(tensor, (0, 0, 0, absent), value=torch.nan)

    return Attempt(
        cavities=torch.full_like(progress.solves, layout.cavities),
        shapes=padded(with_modes(shapes, MOST_MODES)),
        extras=extras,
        extras_sd=layout.split(variance)[1].sqrt(),
        cost=cost,
        freedom=(values - learned.sum(1).nan_to_num(0)).clamp_min(1),
        residual=linear.residual,
        weight=data.weight,
        detail=pad(layout.split(learned)[0][..., -2:].mean(-1), (0, 1)).amax(1),
        solves=progress.solves * bool(layout.cavities),
        settled=progress.settled,
        sigma=padded(sigma),
        measures=padded(measures),
        measures_sd=padded(measures_sd),
    )
