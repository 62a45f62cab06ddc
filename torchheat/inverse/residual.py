"""The whitened difference between model and data, and its derivative."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchheat.forward.derivative import shape_derivative
from torchheat.forward.resolution import Level, in_order, level_chunks
from torchheat.inverse.data import Data
from torchheat.inverse.loop import Linear
from torchheat.inverse.layout import Layout
from torchheat.inverse.problem import Problem
from torchheat.inverse.whitening import decouple, whiten
from torchheat.series.algebra import convolve
from torchheat.series.laguerre import stretch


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
    like = points.new_empty(0, dtype=problem.precision)
    chunks = list(level_chunks(problem.model, levels, points.shape[1], like, cavities))
    parts = [solve(data[rows[chunk]], points[chunk], level) for level, chunk in chunks]
    order = [chunk for _, chunk in chunks]
    return Linear(
        in_order([p.gram for p in parts], order), in_order([p.residual for p in parts], order)
    )


def linearise(problem: Problem, layout: Layout, data: Data, point: Tensor, level: Level) -> Linear:
    """One forward solve at each point, with the exact Jacobian."""
    shapes, extras = layout.split(point)
    data = data.cast(problem.precision, point.device)
    shapes, extras = shapes.to(problem.precision), extras.to(problem.precision)
    if not problem.extra_sd:
        readings, columns = _readings(problem, layout, shapes, data.flux[..., None], level)
        columns.append(readings - data.temperature[..., None])
    else:
        columns = _with_extras(problem, layout, data, shapes, extras, level)
    joined = decouple(data, whiten(data, torch.cat(columns, -1))).to(point.dtype)
    return Linear(joined.mT @ joined, (data.whitener @ columns[-1][..., 0]).to(point.dtype))


def _readings(
    problem: Problem, layout: Layout, shapes: Tensor, flux: Tensor, level: Level
) -> tuple[Tensor, list[Tensor]]:
    """(batch, order, sensor, load), and the first load's derivative if there are cavities."""
    model = problem.model
    readings = convolve(model.sound(flux), flux)
    if not shapes.shape[1]:
        return readings, []
    wall = layout.curve(shapes, level[0])
    field = model.solve(wall, level[1], flux, adjoint=True)
    motion = layout.motion(shapes, wall)
    # Modes that the nodes cannot carry would alias onto low ones; the prior holds them instead.
    motion[..., 1 + 2 * (level[0] // 2) : 3 + 2 * layout.modes].zero_()
    derivative = shape_derivative(model.kernel, field, wall, model.specimen.cooling, motion)
    return readings + field.scattered, [derivative]


def _with_extras(
    problem: Problem, layout: Layout, data: Data, shapes: Tensor, extras: Tensor, level: Level
) -> list[Tensor]:
    """The columns when stated numbers are fitted too.

    The model depends on κ / diffusivity alone. So it stays as it is, surface operators and all,
    and the data move to the κ that goes with the trial diffusivity.
    """
    diffusivity, heating, gain = problem.split_extras(extras)
    orders, sensors = problem.model.kernel.orders, problem.sensors
    kink = torch.zeros_like(data.temperature) if data.kink is None else data.kink
    kink = kink * (heating[:, None] + diffusivity[:, None] / 2 + gain).exp()[:, None]
    measured = data.temperature if data.kink is None else data.temperature - data.kink + kink
    series = torch.cat([measured, kink, data.flux], -1)
    both = stretch(series, diffusivity) if problem.diffusivity_sd else (series,)
    measured, kink, flux = torch.stack(both, -1)[:, :orders].tensor_split([sensors, 2 * sensors], 2)
    readings, columns = _readings(problem, layout, shapes, flux, level)
    factor = (heating[:, None] + gain).exp()[:, None, :, None]
    residual = factor * readings - measured
    louder = (factor * readings - kink)[..., :1]
    columns = [factor * column for column in columns]
    if problem.diffusivity_sd:
        columns.append(residual[..., 1:] - (kink + residual)[..., :1] / 2)
    if problem.heating_sd:
        columns.append(louder)
    if problem.gain_sd:
        columns.append(torch.diag_embed(louder[..., 0]))
    quieter = (-diffusivity / 2).exp()[:, None, None, None]  # the noise grows as √κ
    return [quieter * column for column in [*columns, residual[..., :1]]]
