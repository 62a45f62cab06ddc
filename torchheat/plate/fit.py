"""One descent: the defects and the timing that best explain a stage's bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor, tensordot

from torchheat.fitting.gauss_newton import GaussNewton
from torchheat.fitting.loop import iterate
from torchheat.fitting.posterior import Posterior, posterior_of
from torchheat.fitting.prior import Prior
from torchheat.plate.backdrop import Backdrop, allowed, backdrop_of
from torchheat.plate.problem import Problem
from torchheat.plate.shape import Shape
from torchheat.plate.stage import Stage
from torchheat.settings import Settings

_MOST_SOLVES = 25  # about three times what a descent takes


@dataclass(frozen=True, eq=False)
class Fit:
    """`deviance` is −2 log of the evidence. It compares the fits of one stage."""

    problem: Problem
    posterior: Posterior
    kept: Tensor
    deviance: float

    @property
    def stage(self) -> Stage:
        return self.problem.stage

    @cached_property
    def shapes(self) -> list[Shape]:
        return self.problem.shapes_at(self.posterior.point)

    @property
    def misfit(self) -> float:
        return float(self.posterior.cost / self.posterior.freedom)

    @cached_property
    def numbers(self) -> np.ndarray:
        return self.posterior.point[0, self.problem.blocks.span("timing")].cpu().numpy()

    @cached_property
    def series(self) -> Tensor:
        """(order, y, x) of the contrast."""
        return self.problem.series(self.posterior.point, self.kept)

    @cached_property
    def backdrop(self) -> Backdrop:
        """The sound plate, found anew behind these defects."""
        old = self.stage.backdrop
        even, series = old.maps
        shift = series.new_tensor(self.numbers - old.numbers)
        contrast = tensordot(series[0] + tensordot(shift, series[1:], 1), self.series, 1)
        relative = contrast / (old.sound[0] * (1 + shift @ even[1:, 0]))
        relative[0].clamp_(min=-0.9)  # a wild fit must not leave a cell without warmth
        return backdrop_of(old.scene, allowed(self.numbers), relative)


def fit(stage: Stage, shapes: Sequence[Shape], settings: Settings) -> Fit | None:
    """None if the start is no valid set of walls."""
    effort = stage.effort
    detail = effort.detail if settings.modes is None else min(max(settings.modes, 1), effort.detail)
    problem = Problem(stage, [shape.detailed(detail) for shape in shapes])
    one = problem.start.new_ones(1)
    scheme = GaussNewton(
        problem,
        Prior(problem.blocks, problem.start),
        one * stage.values,
        one,
        tolerance=settings.tolerance or effort.tolerance,
        most_solves=settings.max_steps or _MOST_SOLVES,
    )
    state = iterate(scheme, problem.start)
    if not state.progress.steps:
        return None
    posterior = posterior_of(scheme, state)
    return Fit(problem, posterior, state.linear.kept, float(posterior.deviance))
