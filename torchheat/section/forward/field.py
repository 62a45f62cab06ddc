"""The integral equation on the cavities' walls.

With G the sound part's Green's function and u0 its temperature, u = u0 + ∫ E c over the walls:

    fixed wall:    E = −G,                    c = ∂u/∂ν,   and u = 0 on the wall;
    other walls:   E = ∂G/∂ν − cooling · G,   c = u,       and the double layer jumps by u / 2.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchheat.batch import by_sample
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
    nodes, loads, fixed = reflection.nodes, sources.shape[-1], cooling is None
    size = wall.weight.shape[1:].numel()
    layers = layers_on(kernel, wall, double=not fixed, beside=reflection.points)
    emitting = layers[0] if fixed else by_sample(cooling, layers[0]) * layers[0] - layers[1]
    own, emitted = emitting.tensor_split([size], 2)
    arriving, direct = layers[0][:, :, size : size + nodes + adjoint].tensor_split([nodes], 2)
    arriving = arriving.contiguous()
    leaving = arriving if fixed else emitted[:, :, :nodes]

    def sensed(layer: Tensor) -> Tensor:
        """From the free kernel at the nodes and sensors to the sound part's, at the sensors."""
        at_nodes, at_sensors = layer.tensor_split([nodes], 2)
        return convolve(reflection.sensing, at_nodes).add_(at_sensors, alpha=reflection.direct)

    # All that the surface makes of the walls' free field, in one product. The system and its
    # right-hand sides are built transposed, which is how `march` takes them.
    operators = torch.cat([reflection.mirror.mT, reflection.sensing[..., :adjoint, :]], -2)
    mirrored, seen = convolve(operators, arriving).tensor_split([nodes], 2)
    system = convolve(leaving.mT, mirrored).add_(own if fixed else own.mT).mT
    if not fixed:
        system[:, 0].diagonal(dim1=-2, dim2=-1).add_(math.pi / wall.weight.flatten(1))
    right = incident = convolve(sources.mT, arriving)
    if adjoint:
        right = torch.cat([incident, seen.add_(direct, alpha=reflection.direct)], 2)
    density, response = march(system, right.mT).tensor_split([loads], -1)
    if adjoint == emitted.shape[2] - nodes and fixed:  # the system is symmetric
        scattered = convolve(right, density)[:, :, loads:]
    elif loads < size:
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
