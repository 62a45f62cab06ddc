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
        emitted: (batch, order, surface node, wall node) −2π E with the free kernel for G.
    """

    scattered: Tensor
    density: Tensor
    adjoint: Tensor
    emitted: Tensor

    def echo(self, sources: Tensor) -> Tensor:
        """`scattered` for further sources, by reciprocity: they need no march."""
        return convolve(convolve(sources.mT, self.emitted), self.adjoint).mT / (-2 * math.pi)


def solve_field(
    kernel: Kernel,
    reflection: Reflection,
    wall: Curve,
    cooling: Tensor | float | None,
    sources: Tensor,
    *,
    adjoint: int = 0,
) -> Field:
    """Solve under `sources`, (batch or 1, order, surface node, load): densities whose free field
    is 2π times the sound part's. The adjoint is for so many of the first sensors.
    """
    nodes, loads = reflection.nodes, sources.shape[-1]
    across = layers_at(kernel, reflection.points[None], wall, double=cooling is not None)
    own = layers_on(kernel, wall, double=cooling is not None)
    if cooling is None:
        emitted, system = across[0], own[0]
    else:
        film = cooling[:, None, None, None] if isinstance(cooling, Tensor) else cooling
        emitted, system = film * across[0] - across[1], film * own[0] - own[1]
        system[:, 0].diagonal(dim1=-2, dim2=-1).add_(math.pi / wall.weight.flatten(1))

    def sensed(layer: Tensor, count: int | None = None) -> Tensor:
        """From the free kernel at the nodes and sensors to the sound part's, at the sensors."""
        at_nodes, direct = layer.tensor_split([nodes], 2)
        reflected = convolve(reflection.sensing[..., :count, :], at_nodes)
        return reflected.add_(direct[:, :, :count], alpha=reflection.direct)

    arriving, leaving = across[0][:, :, :nodes], emitted[:, :, :nodes]
    system = convolve(arriving.mT, convolve(reflection.mirror, leaving)).add_(system)
    incident = convolve(sources.mT, arriving).mT
    right = torch.cat([incident, sensed(across[0], adjoint).mT], -1) if adjoint else incident
    density, response = march(system, right).tensor_split([loads], -1)
    if adjoint == emitted.shape[2] - nodes and cooling is None:  # the system is symmetric
        scattered = convolve(incident.mT, response).mT
    elif loads < system.shape[-1]:
        scattered = sensed(convolve(density.mT, emitted.mT).mT)
    else:
        scattered = convolve(sensed(emitted), density)
    return Field(scattered / (-2 * math.pi), density, response, leaving)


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
