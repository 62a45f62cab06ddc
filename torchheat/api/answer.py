"""From a fit in the solver's frame to a result in the user's."""

import math

import torch
from torch import Tensor

from torchheat.api.result import Result, Status
from torchheat.bench.account import account
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.problem import Problem


def statuses(problem: Problem, fit: Attempt) -> tuple[Status, ...]:
    def status(settled: bool, explained: bool, cavities: int) -> Status:
        # What all our own steps and restarts leave unexplained, more steps would not explain.
        if not settled and (explained or problem.settings.max_steps):
            return "step_limit"
        return "poor_fit" if not explained else "converged" if cavities else "no_cavity"

    columns = torch.stack([fit.settled, fit.explained & (fit.rival < 0), fit.cavities])
    return tuple(map(status, *columns.tolist()))


def answer(problem: Problem, fit: Attempt, seen: Tensor, noise: Tensor) -> Result:
    """The result, with its names and messages still empty."""
    outline, bench = problem.model.specimen.outline, problem.bench
    unit, measures, deviations = outline.radius, fit.measures, fit.measures_sd
    values, sds = (bench.values(fit.flaws), bench.sds(fit.flaws_sd)) if bench else ({}, {})

    def factor(name: str, size: int) -> tuple[Tensor, Tensor]:
        none = noise.new_zeros(len(fit), size)
        value = values.get(name, none).exp()
        return value, value * sds.get(name, none)

    diffusivity, heating = factor("diffusivity", 1), factor("heating", 1)
    gain = factor("gains", problem.sensors)
    fitted, words = account(bench, values, sds) if bench else ((), ())
    return Result(
        names=("",) * len(fit),
        status=statuses(problem, fit),
        message=("",) * len(fit),
        iterations=fit.solves,
        misfit=fit.misfit.nan_to_num(math.nan, math.nan),
        boundary=outline.from_frame(fit.walls),
        sigma=fit.sigma * unit,
        area=measures[..., 0] * unit**2,
        area_sd=deviations[..., 0] * unit**2,
        centre=outline.from_frame(measures[..., 1:3]),
        centre_sd=deviations[..., 1:3] * unit,
        min_wall=measures[..., 3] * unit,
        min_wall_sd=deviations[..., 3] * unit,
        diffusivity_factor=diffusivity[0][:, 0],
        diffusivity_factor_sd=diffusivity[1][:, 0],
        heating_factor=heating[0][:, 0],
        heating_factor_sd=heating[1][:, 0],
        gain=gain[0],
        gain_sd=gain[1],
        used=fit.weight > 0,
        noise=noise,
        depth_seen=seen * unit,
        clock_shift=torch.zeros_like(noise),
        fitted=fitted,
        bench=words,
    )
