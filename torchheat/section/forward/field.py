"""The integral equation on the cavities' walls.

With G the sound part's Green's function and u0 its temperature, u = u0 + ∫ E c over the walls:

    fixed wall:    E = −G,                    c = ∂u/∂ν,   and u = 0 on the wall;
    other walls:   E = ∂G/∂ν − cooling · G,   c = u,       and the double layer jumps by u / 2.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchheat.section.forward.layers import layers_at, layers_on
from torchheat.section.forward.surface import Reflection
from torchheat.section.geometry.curve import Curve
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
    nodes, loads = reflection.nodes, flux.shape[-1]
    across = layers_at(kernel, reflection.points[None], wall, double=cooling is not None)
    own = layers_on(kernel, wall, double=cooling is not None)
    if cooling is None:
        emitted, system = across[0], own[0]
    else:
        emitted, system = cooling * across[0] - across[1], cooling * own[0] - own[1]
        system[:, 0].diagonal(dim1=-2, dim2=-1).add_(math.pi / wall.weight.flatten(1))

    def sensed(layer: Tensor) -> Tensor:
        """From the free kernel at the nodes and sensors to the sound part's, at the sensors."""
        return convolve(reflection.sensing, layer[:, :, :nodes]).add_(
            layer[:, :, nodes:], alpha=reflection.direct
        )

    arriving = across[0][:, :, :nodes]
    system = convolve(arriving.mT, convolve(reflection.mirror, emitted[:, :, :nodes])).add_(system)
    incident = convolve(convolve(reflection.heating, flux).mT, arriving).mT
    sensors = sensed(across[0]) if adjoint else None
    right = incident if sensors is None else torch.cat([incident, sensors.mT], -1)
    density, response = march(system, right).tensor_split([loads], -1)
    if sensors is not None and cooling is None:  # the system is symmetric
        scattered = convolve(incident.mT, response).mT
    elif loads < system.shape[-1]:
        scattered = sensed(convolve(density.mT, emitted.mT).mT)
    else:
        scattered = convolve(sensed(emitted), density)
    return Field(scattered / (-2 * math.pi), density, response)


def field_inside(
    kernel: Kernel, reflection: Reflection, wall: Curve, flux: Tensor, density: Tensor, at: Tensor
) -> Tensor:
    """(batch, order, point, load): the temperature around fixed walls at (batch, point, 2)."""
    surface = Curve.through(reflection.points[None, None, : reflection.nodes])
    (from_wall,) = layers_at(kernel, surface.points[0], wall, double=False)
    on_surface = convolve(reflection.heating, flux) - convolve(
        reflection.mirror, convolve(from_wall, density)
    )
    (outer,), (inner,) = (layers_at(kernel, at, curve, double=False) for curve in (surface, wall))
    return (convolve(outer, on_surface) - convolve(inner, density)) / (2 * math.pi)
