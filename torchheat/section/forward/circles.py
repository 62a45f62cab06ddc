"""What circular cavities add to the readings, from three multipoles and with no nodes on a wall.

A circle's field is a source and a dipole at its centre, with the sound part's Green's function.
The wall's condition is met in the modes 0 and 1. That is exact for a small circle and for one in
the middle of a round part, and good to some per cent for most others: enough to choose a start.
Circles with one centre share all the work but a system of three unknowns.
"""

import math

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.section.forward.model import Model
from torchheat.section.forward.resolution import surface_nodes
from torchheat.section.geometry.curve import separation
from torchheat.series.algebra import convolve, multiplier
from torchheat.series.laguerre import frequency

_DIGITS = 3.5  # of the surface's grid: the missing multipoles matter more


def circle_readings(
    model: Model,
    centres: Float[Tensor, "centre 2"],
    radii: Float[Tensor, "centre size"],
    flux: Float[Tensor, "order pattern"],
) -> Float[Tensor, "centre size order sensor"]:
    """Under the patterns' amplitudes `flux`. A circle that leaves the part spoils no other."""
    depth, speed = model.depth(centres)
    wanted = surface_nodes(model, (speed / depth).amax()[None], _DIGITS)
    nodes = min(int(wanted), model.nodes)
    reflection = model.reflection(nodes, centres)
    dx, dy, square = separation(centres, reflection.points)
    value, slope = model.kernel(square, (0, 1))
    slope = slope / square
    # (order, centre × multipole, point): the kernel, and its derivatives by the centre.
    poles = torch.stack([value, slope * dx, slope * dy], 2).flatten(1, 2)
    near, direct = poles.tensor_split([nodes], -1)
    sources = convolve(reflection.heating, flux[..., None]) / (2 * math.pi)
    operators = torch.cat([reflection.mirror, reflection.sensing, sources.mT], 1)
    echoes = convolve(near, operators.mT)
    echoes[..., nodes:-1].add_(direct, alpha=reflection.direct)
    orders = len(flux)
    # (centre, order × multipole, point)
    near, echoes = (
        part.unflatten(1, (-1, 3)).transpose(0, 1).flatten(1, 2) for part in (near, echoes)
    )
    mirrored, sensed, incident = echoes.tensor_split([nodes, -1], -1)
    # (n, j, k) is 1 where j + k = n. The matrices here are too small for a product of each order.
    sums = placed(multiplier(np.eye(orders)).transpose(1, 0, 2), centres)

    # The field that arrives at the centre, and its gradient, are incident + reflected · strength.
    pairs = (near @ mirrored.mT).view(-1, orders, 3, orders, 3)
    reflected = torch.einsum("njk,cjakb->nabc", sums, pairs)
    ratio = _inverse_response(model, radii).movedim(-1, 1)
    system = reflected[..., None].repeat(1, 1, 1, 1, radii.shape[1])
    system.diagonal(dim1=1, dim2=2).movedim(-1, 1).add_(torch.cat([ratio, ratio[:, 1:]], 1))
    strength = _solved(system, -incident.view(-1, orders, 3).movedim(0, -1)[..., None])
    delayed = torch.einsum("njk,jacr->crnka", sums, strength).reshape(len(centres), -1, 3 * orders)
    return (delayed @ sensed).unflatten(1, (-1, orders))


def _solved(system: Tensor, right: Tensor) -> Tensor:
    """(order, 3, ...) for an (order, 3, 3, ...) series, entry by entry along the last axes."""
    size = system[0].abs().amax(1)  # of each row: a determinant of small ones would underflow
    system, right = system / size[:, None], right / size
    cofactors = torch.linalg.cross(system[0].roll(-1, 0), system[0].roll(1, 0), dim=1)
    inverse = cofactors / (cofactors[0] * system[0, 0]).sum(0)
    for n in range(len(system)):
        right[n] = (inverse * right[n, :, None]).sum(0)
        right[n + 1 :] -= (system[1 : len(system) - n] * right[n]).sum(2)
    return right


def _inverse_response(model: Model, radii: Tensor) -> Tensor:
    """(order, centre, size, 2): minus the arriving field that raises a unit source, and dipole."""
    kernel, square = model.kernel, radii.square()
    laplace = placed(multiplier(kernel.gamma**2 * frequency(kernel.theta, kernel.orders)), radii)

    def times_laplace(series: Tensor) -> Tensor:
        return torch.tensordot(laplace, series, 1)

    def conditions(value: Tensor, slope: Tensor) -> Tensor:
        """What the wall's condition makes of f(r) and of f′(r) cos t, given f and r f′."""
        if model.cooling is None:
            return torch.stack([value, slope], -1)
        film = model.cooling * radii
        bend = times_laplace(value) * square - slope
        return torch.stack([slope - film * value, bend - film * slope], -1)

    outgoing = conditions(*kernel(square, (0, 1)))
    regular = conditions(*kernel(square, (0, 1), regular=True))
    # A unit dipole's field is −K′ cos t, and that of a unit gradient 2 I′ cos t over the Laplacian.
    outgoing[..., 1] = times_laplace(outgoing[..., 1]) / -2
    quotient, regular = outgoing / regular[0], regular / regular[0]
    for n in range(1, kernel.orders):
        quotient[n:].addcmul_(regular[1 : kernel.orders - n + 1], quotient[n - 1], value=-1)
    return quotient
