"""The exact derivative of the readings with respect to the walls.

By reciprocity, moving a wall by V along its normal changes a sensor's reading by

    −∫ V ∂u/∂ν ∂w/∂ν                                   on a fixed wall,
    ∫ V (∂u/∂l ∂w/∂l + (s/α − c b − b²) u w)           on one with ∂u/∂ν = b u,

where w is the field of a unit source at the sensor, l is arc length and c the curvature.
"""

from torch import Tensor

from torchheat.batch import by_sample, placed
from torchheat.section.forward.field import Field
from torchheat.section.geometry.curve import Curve, differentiate
from torchheat.series.algebra import convolve, multiplier
from torchheat.series.kernel import Kernel
from torchheat.series.laguerre import frequency


def shape_derivative(
    kernel: Kernel, field: Field, wall: Curve, cooling: Tensor | float | None, motion: Tensor
) -> Tensor:
    """(batch, order, sensor, cavity × number) for the first load.

    `motion` is (batch, cavity, node, number): V at each node for each number of its cavity.
    """
    cavities, nodes = wall.weight.shape[1:]
    weight = wall.weight[:, None, ..., None]
    value = field.density[..., :1].unflatten(2, (cavities, nodes)) / weight
    if cooling is None:
        source = -value * motion[:, None]
    else:
        speed = wall.speed[:, None, ..., None]
        laplace = placed(multiplier(frequency(kernel.theta, kernel.orders)), value)
        stored = (laplace @ value.flatten(2)).view_as(value) * by_sample(kernel.gamma**2, value)
        film = by_sample(cooling, value)
        stored = stored - film * (wall.curvature[:, None, ..., None] + film) * value
        sideways = differentiate(value) / speed * motion[:, None]
        source = stored * motion[:, None] - differentiate(sideways) / speed
    adjoint = field.adjoint.unflatten(2, (cavities, nodes))
    # Each cavity's numbers move its own nodes alone, so the cavities go side by side as a batch.
    blocks = convolve(
        adjoint.transpose(1, 2).flatten(0, 1).mT, source.transpose(1, 2).flatten(0, 1)
    )
    return blocks.unflatten(0, (-1, cavities)).movedim(1, -2).flatten(-2)


def cooling_derivative(field: Field, wall: Curve) -> Tensor:
    """(batch, order, sensor, 1) by b for the first load: −∫ u w."""
    value = field.density[..., :1] / wall.weight.flatten(1)[:, None, :, None]
    return -convolve(value.mT, field.adjoint).mT
