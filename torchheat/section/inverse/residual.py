"""The whitened difference between model and data, and its derivative."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchheat.fitting.loop import Linear
from torchheat.records.data import Data
from torchheat.records.whitening import decouple, whiten
from torchheat.section.forward.derivative import shape_derivative
from torchheat.section.forward.resolution import Level, level_chunks
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.prior import thin_wall_barrier
from torchheat.section.inverse.problem import Problem
from torchheat.series.algebra import convolve
from torchheat.series.laguerre import stretch

# From (batch, order, pattern, load) fluxes to the readings, and the first load's shape derivative.
_Solve = Callable[[Tensor], tuple[Tensor, Tensor]]


def by_level(
    problem: Problem,
    cavities: int,
    data: Data,
    points: Tensor,
    rows: Tensor,
    levels: np.ndarray,
    solve: Callable[[Data, Tensor, Level], Linear],
) -> Linear:
    """Solve points, which belong to these rows of the data, in chunks that share a level."""
    like, whole = points.new_empty(0, dtype=problem.precision), None
    for level, chunk in level_chunks(problem.model, levels, points.shape[1], like, cavities):
        part = solve(data[rows[chunk]], points[chunk], level)
        if whole is None:
            whole = part.map(lambda value: value.new_empty(len(points), *value.shape[1:]))
        whole[chunk] = part
    assert whole is not None
    return whole


def linearise(problem: Problem, layout: Layout, data: Data, point: Tensor, level: Level) -> Linear:
    """One forward solve at each point, with the exact Jacobian."""
    model, (shapes, extras) = problem.model, layout.split(point.to(problem.precision))
    data = data.cast(problem.precision, point.device)
    barrier = shapes.new_zeros(len(point), point.shape[1] + 1, point.shape[1] + 1)
    if layout.cavities:
        wall = layout.curve(shapes, level[0])
        motion = layout.motion(shapes, wall)
        # Modes that the nodes cannot carry would alias onto low ones; the prior holds them instead.
        motion[..., 1 + 2 * (level[0] // 2) : 3 + 2 * layout.modes].zero_()
        barrier = thin_wall_barrier(problem, wall, motion)

    def solve(flux: Tensor) -> tuple[Tensor, Tensor]:
        sound = convolve(model.sound(flux), flux)
        if not layout.cavities:
            return sound, sound[..., :0]
        field = model.solve(wall, level[1], flux, adjoint=True)
        return sound + field.scattered, shape_derivative(
            model.kernel, field, wall, model.specimen.cooling, motion
        )

    if problem.extra_sd:
        columns = _with_extras(problem, data, extras, solve)
    else:
        readings, derivative = solve(data.flux[..., None])
        columns = torch.cat([derivative, readings - data.temperature[..., None]], -1)
    joined = decouple(data, whiten(data, columns)).to(point.dtype)
    return Linear(joined.mT @ joined, data.whitener @ columns[..., -1], barrier)


def _with_extras(problem: Problem, data: Data, extras: Tensor, solve: _Solve) -> Tensor:
    """The Jacobian's columns and the residual, when stated numbers are fitted too.

    The model depends on κ / diffusivity alone. So it stays as it is, surface operators and all,
    and the data move to the κ that goes with the trial diffusivity.
    """
    diffusivity, heating, gain = problem.split_extras(extras)
    orders, sensors = problem.model.kernel.orders, problem.sensors
    stated = torch.zeros_like(data.temperature) if data.kink is None else data.kink
    kink = stated * (heating[:, None] + diffusivity[:, None] / 2 + gain).exp()[:, None]
    series = torch.cat([data.temperature - stated + kink, kink, data.flux], -1)
    both = stretch(series, diffusivity) if problem.diffusivity_sd else (series,)
    measured, kink, flux = torch.stack(both, -1)[:, :orders].tensor_split([sensors, 2 * sensors], 2)
    readings, derivative = solve(flux)
    factor = (heating[:, None] + gain).exp()[:, None, :, None]
    residual = factor * readings - measured
    louder = (factor * readings - kink)[..., :1]
    columns = [factor * derivative]
    if problem.diffusivity_sd:
        columns.append(residual[..., 1:] - (kink + residual)[..., :1] / 2)
    if problem.heating_sd:
        columns.append(louder)
    if problem.gain_sd:
        columns.append(torch.diag_embed(louder[..., 0]))
    quieter = (-diffusivity / 2).exp()[:, None, None, None]  # the noise grows as √κ
    return quieter * torch.cat([*columns, residual[..., :1]], -1)
