"""From a fit in the solver's frame to a result in the user's."""

import math

import torch
from torch import Tensor

from torchheat.api.result import Result, Status
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.problem import Problem


def statuses(problem: Problem, fit: Attempt) -> tuple[Status, ...]:
    def status(settled: bool, explained: bool, cavities: int) -> Status:
        # What all our own steps and restarts leave unexplained, more steps would not explain.
        if not settled and (explained or problem.settings.max_steps):
            return "step_limit"
        return "poor_fit" if not explained else "converged" if cavities else "no_cavity"

    return tuple(map(status, fit.settled.tolist(), fit.explained.tolist(), fit.cavities.tolist()))


def answer(problem: Problem, fit: Attempt, seen: Tensor, noise: Tensor) -> Result:
    """The result, with its names and messages still empty."""
    outline = problem.model.specimen.outline
    unit, origin = outline.radius, fit.cost.new_tensor(outline.origin)
    measures, deviations = fit.measures, fit.measures_sd
    diffusivity, heating, gain = (part.exp() for part in problem.split_extras(fit.extras))
    diffusivity_sd, heating_sd, gain_sd = problem.split_extras(fit.extras_sd)
    return Result(
        names=("",) * len(fit),
        status=statuses(problem, fit),
        message=("",) * len(fit),
        iterations=fit.solves,
        misfit=fit.misfit.nan_to_num(math.nan, math.nan),
        boundary=fit.walls * unit + origin,
        sigma=fit.sigma * unit,
        area=measures[..., 0] * unit**2,
        area_sd=deviations[..., 0] * unit**2,
        centre=measures[..., 1:3] * unit + origin,
        centre_sd=deviations[..., 1:3] * unit,
        min_wall=measures[..., 3] * unit,
        min_wall_sd=deviations[..., 3] * unit,
        diffusivity_factor=diffusivity,
        diffusivity_factor_sd=diffusivity * diffusivity_sd,
        heating_factor=heating,
        heating_factor_sd=heating * heating_sd,
        gain=gain,
        gain_sd=gain * gain_sd,
        used=fit.weight > 0,
        noise=noise,
        depth_seen=seen * unit,
        clock_shift=torch.zeros_like(noise),
    )
