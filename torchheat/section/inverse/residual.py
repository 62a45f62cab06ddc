"""The whitened difference between model and data, and its derivative."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchheat.fitting.linear import Linear
from torchheat.records.columns import Columns
from torchheat.records.data import Data
from torchheat.section.forward.derivative import shape_derivative
from torchheat.section.forward.resolution import COARSEST, Nodes, chunks_by_nodes
from torchheat.section.inverse.layout import Layout
from torchheat.section.inverse.problem import Problem
from torchheat.series.algebra import convolve


def by_nodes(
    problem: Problem,
    cavities: int,
    data: Data,
    points: Tensor,
    rows: Tensor,
    nodes: np.ndarray,
    solve: Callable[[Data, Tensor, Nodes], Linear],
) -> Linear:
    """Solve points, which belong to these rows of the data, in chunks that share node counts."""
    like, whole = points.new_empty(0, dtype=problem.precision), None
    for counts, chunk in chunks_by_nodes(problem.model, nodes, points.shape[1], like, cavities):
        if len(chunk) == len(points):
            return solve(data[rows], points, counts)
        part = solve(data[rows[chunk]], points[chunk], counts)
        if whole is None:
            whole = part.map(lambda value: value.new_empty(len(points), *value.shape[1:]))
        whole[chunk] = part
    assert whole is not None
    return whole


def linearise(problem: Problem, layout: Layout, data: Data, point: Tensor, nodes: Nodes) -> Linear:
    """One forward solve at each point, with the Jacobian. It keeps the values of `Columns`.

    The barrier is left empty.
    """
    model, (shapes, flaws) = problem.forward(data.member), layout.split(point)
    shapes, wall, motion = shapes.to(problem.precision), None, None
    if layout.cavities:
        wall = layout.curve(shapes, nodes[0])
        motion = layout.motion(shapes, wall)
        # Modes that the nodes cannot carry would alias onto low ones; the prior holds them instead.
        motion[..., 1 + 2 * (nodes[0] // 2) : 3 + 2 * layout.modes].zero_()
    if problem.bench:
        part = partial(
            problem.varied.respond, wall, nodes[1] if layout.cavities else COARSEST, motion
        )
        columns = problem.bench.columns(data, flaws, part, problem.precision)
    else:
        flux = data.flux[..., None].to(problem.precision)
        joined = convolve(model.sound(flux), flux) - data.temperature[..., None].to(flux)
        if wall is not None and motion is not None:
            field = model.solve(wall, nodes[1], flux, adjoint=True)
            derivative = shape_derivative(model.kernel, field, wall, model.cooling, motion)
            joined = torch.cat([derivative, joined + field.scattered], -1)
        columns = Columns((data.whitener.to(joined) @ joined.flatten(2)).view_as(joined))
    return Linear(columns.gram(data), point[:, :0, None], columns.values)
