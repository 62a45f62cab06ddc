"""The integral equation on the cavities' walls.

With G the sound part's Green's function and u0 its temperature, u = u0 + ∫ E c over the walls:

    fixed wall:    E = −G,                    c = ∂u/∂ν,   and u = 0 on the wall;
    other walls:   E = ∂G/∂ν − cooling · G,   c = u,       and the double layer jumps by u / 2.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchheat.forward.layers import layers_at, layers_on
from torchheat.forward.surface import Reflection
from torchheat.geometry.curve import Curve
from torchheat.series.algebra import convolve, march
from torchheat.series.kernel import Kernel


@dataclass(frozen=True)
class Field:
    """The solution for a batch of walls. Densities include their nodes' weights.

    Attributes:
        scattered: (batch, order, sensor, load) what the cavities add to the sound part's readings.
        density: (batch, order, wall node, load) the unknown c.
        adjoint: (batch, order, wall node, sensor) c for a unit source at each sensor, if asked for.
    """

    scattered: Tensor
    density: Tensor
    adjoint: Tensor


def solve_field(
    kernel: Kernel,
    reflection: Reflection,
    wall: Curve,
    cooling: float | None,
    flux: Tensor,
    *,
    adjoint: bool,
) -> Field:
    """Solve under `flux`, (batch or 1, order, pattern, load): each pattern's amplitude series."""
    nodes, seen, fixed = reflection.operator.shape[-1], len(reflection.points), cooling is None
    across = layers_at(kernel, reflection.points[None], wall, double=not fixed)
    own = layers_on(kernel, wall, double=not fixed)

    def reflect(layer: Tensor, first: int) -> Tensor:
        image = convolve(reflection.operator[:, first:], layer[:, :, :nodes])
        image[:, :, nodes - first : seen - first].add_(layer[:, :, nodes:], alpha=reflection.direct)
        return image

    if cooling is None:
        emitted, system = reflect(across[0], 0), own[0]
        sources = emitted[:, :, nodes:]
    else:
        emitted, system = reflect(cooling * across[0] - across[1], 0), cooling * own[0] - own[1]
        system[:, 0].diagonal(dim1=-2, dim2=-1).add_(math.pi / wall.weight.flatten(1))
        sources = reflect(across[0], nodes)
    system = convolve(across[0][:, :, :nodes].mT, emitted[:, :, :nodes]).add_(system)
    incident = convolve(sources[:, :, seen - nodes :].mT, flux)
    loads = flux.shape[-1]
    if adjoint:
        incident = torch.cat([incident, sources[:, :, : seen - nodes].mT], -1)
    density, response = march(system, incident).tensor_split([loads], -1)
    scattered = convolve(density.mT, emitted[:, :, nodes:seen].mT).mT / (-2 * math.pi)
    return Field(scattered, density, response)


def field_inside(
    kernel: Kernel, reflection: Reflection, wall: Curve, flux: Tensor, density: Tensor, at: Tensor
) -> Tensor:
    """(batch, order, point, load): the temperature around fixed walls at (batch, point, 2)."""
    nodes, seen = reflection.operator.shape[-1], len(reflection.points)
    surface = Curve.through(reflection.points[None, None, :nodes])
    (from_wall,) = layers_at(kernel, surface.points[0], wall, double=False)
    on_surface = convolve(reflection.operator[:, seen:].mT, flux) - convolve(
        reflection.operator[:, :nodes], convolve(from_wall, density)
    )
    (outer,), (inner,) = (layers_at(kernel, at, curve, double=False) for curve in (surface, wall))
    return (convolve(outer, on_surface) - convolve(inner, density)) / (2 * math.pi)
