"""The contrast of insulated defects, by Galerkin's method in spherical harmonics.

The transformed temperature solves Δu = w² u in the plate, with the lamp's flux on the face z = 0,
loss on both faces, and ∂u/∂n = 0 on the walls, n pointing out of the defect. With G the plate's
Green's function, K its double layer and u₀ the sound plate's field, u/2 − Ku = u₀ on the walls.

Let w_p solve the same equation with G(p, ·) for u₀. By reciprocity the contrast at the point p of
the face is ∫ w_p ∂u₀/∂n, and a normal motion V of the wall changes it by
∫ V (∇u · ∇w_p + w² u w_p). Both are loads on w_p, so one transposed solve serves all points.

Walls must not cross themselves, each other or the face; a void must not cross the back face.
"""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.plate.forward.incident import Incident
from torchheat.plate.forward.layers import double_layer, single_layer
from torchheat.plate.forward.plan import Plan
from torchheat.plate.forward.singular import own_double_layer
from torchheat.plate.harmonics import equator
from torchheat.plate.wall import Wall
from torchheat.series.algebra import convolve, march, multiplier
from torchheat.series.root import double_layer_sequence, factorials


def contrast(
    walls: Sequence[Wall], incident: Incident, plan: Plan, face: Sequence[Float[Tensor, "_ 2"]]
) -> list[Float[Tensor, "batch order _ column"]]:
    """For each wall, its share of the contrast at its own points of the face, as a series in ζ.

    Column 0 is the value. Where the walls have motions, the derivatives by all of them follow.
    """
    orders = incident.table.shape[-1]
    system = torch.cat(
        [
            torch.cat([_block(walls, plan, i, j, orders) for j in range(len(walls))], -1)
            for i in range(len(walls))
        ],
        -2,
    )
    fields = [incident.at(wall.nodes.points, wall.nodes.area) for wall in walls]
    sizes = [wall.grid().weighted.shape[1] for wall in walls]
    loads = torch.cat(
        [flux @ wall.grid().weighted for wall, (_, flux) in zip(walls, fields, strict=True)], -1
    )[..., None]
    if walls[0].motions is not None:
        sound = [value @ _tests(wall) for wall, (value, _) in zip(walls, fields, strict=True)]
        temperatures = march(system, torch.cat(sound, -1)[..., None])[..., 0].split(sizes, -1)
        columns, before = [loads], 0
        for wall, temperature, size in zip(walls, temperatures, sizes, strict=True):
            margins = (0, 0, before, sum(sizes) - before - size)
            own = _motion_loads(wall, temperature)
            if wall.pit and plan.loss:
                own += plan.loss * _rim_loads(wall, temperature)
            columns.append(torch.nn.functional.pad(own, margins))
            before += size
        loads = torch.cat(columns, -1)
    densities = march(system.mT, loads).split(sizes, -2)
    scale = placed(1 / factorials(orders), system)[:, None, None]
    shares = []
    for wall, rules, points, density in zip(walls, plan.face, face, densities, strict=True):
        layers = [single_layer(points, wall.at(rings), own, orders) for rings, own in rules.items()]
        shares.append(convolve(sum(layers[1:], layers[0]) * (scale * (1 + wall.pit)), density))
    return shares


def _tests(wall: Wall) -> Tensor:
    """(node, harmonic): from values to coefficients. A pit's half stands for the whole sphere."""
    return wall.grid().weighted * (1 + wall.pit)


def _block(walls: Sequence[Wall], plan: Plan, i: int, j: int, orders: int) -> Tensor:
    """(batch, order, harmonic, harmonic) of 1/2 − K, from wall j to wall i."""
    target, source = walls[i], walls[j]
    points, basis = target.nodes.points, source.grid().basis[0]
    if i == j:
        powers, laplace = own_double_layer(source, orders + 1)
    else:
        powers = points.new_zeros(len(points), orders + 1, points.shape[1], basis.shape[1])
    for rings, images in plan.between[i, j].items():
        layer, error = double_layer(points, source.at(rings), images, orders + 1)
        powers = powers + layer
        if i == j and not source.pit:
            laplace = laplace + error
    tests = _tests(target).T
    sequence = placed(-double_layer_sequence(orders), points)
    block = (sequence @ (tests @ powers).flatten(2)).unflatten(2, (len(tests), -1))
    if i == j:
        # Laplace's layer of 1 is −1/2 on a closed wall and 0 outside. Using the rule's own value
        # cancels its error where a wall nears its other side or its image.
        block[:, 0] += tests @ ((1 + laplace)[..., None] * basis)
    return block


def _motion_loads(wall: Wall, temperature: Tensor) -> Tensor:
    """(batch, order, harmonic, number): ∫ V (∇u · ∇Y + w² u Y) for each motion."""
    assert wall.motions is not None
    nodes, rule = wall.nodes, wall.grid()
    orders = temperature.shape[1]
    value, polar, azimuthal = temperature @ rule.basis[:, None].mT
    stretch = nodes.area.square().sum(-1)
    e, f, g = (
        ((a * b).sum(-1) / stretch)[:, None]
        for a, b in ((nodes.polar,) * 2, (nodes.polar, nodes.azimuthal), (nodes.azimuthal,) * 2)
    )
    squared = placed(multiplier(np.r_[1.0, -2, 1, np.zeros(orders)][:orders]), value)  # (1 − ζ)²
    tested = (squared @ value)[..., None] * rule.basis[0]
    tested.addcmul_((g * polar - f * azimuthal)[..., None], rule.basis[1])
    tested.addcmul_((e * azimuthal - f * polar)[..., None], rule.basis[2])
    moved = (rule.table[0] @ wall.motions.transpose(1, 2).flatten(2)).unflatten(2, (-1, 3))
    swept = (moved * nodes.area[:, :, None]).sum(-1) * rule.weight[:, None]
    return tested.mT @ swept[:, None]


def _rim_loads(wall: Wall, temperature: Tensor) -> Tensor:
    """∮ V u Y along a pit's rim: as it widens, the back face loses area to cool through."""
    assert wall.motions is not None
    rule = equator(wall.degree, temperature.dtype, temperature.device)
    along = rule.table[2] @ wall.coefficients
    moved = rule.table[0] @ wall.motions
    swept = moved[..., 0] * along[:, None, :, 1] - moved[..., 1] * along[:, None, :, 0]
    return ((temperature @ rule.basis[0].T)[..., None] * rule.weighted).mT @ swept[:, None].mT
