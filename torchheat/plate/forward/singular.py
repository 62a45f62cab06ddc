"""The double layer of a closed wall on itself.

About each node the sphere gets polar coordinates of its own, in which the kernel times the area
is smooth (Graham and Sloan, 2002). The nodes of one ring share a table of harmonics, since turning
about the axis only mixes each cosine with its sine.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.batch import placed
from torchheat.plate.forward.layers import add_powers
from torchheat.plate.harmonics import chosen, directions, gauss_rings, harmonics, labels
from torchheat.plate.wall import Wall, rings_for

_SPARE_RINGS = 3  # of the polar rule, beyond the degree: the kernel is not a polynomial


class _Turned(NamedTuple):
    table: Tensor  # (ring, harmonic, 3 · node) values and derivatives, for the ring's first node
    weighted: Tensor  # (ring, node, harmonic)
    weight: Tensor  # (node,)
    cos: Tensor  # (turn, harmonic); Y at a turned point is cos · Y + sin · Y[partner]
    sin: Tensor
    partner: Tensor
    kept: Tensor  # the harmonics of the basis
    kept_partner: Tensor


def own_double_layer(
    wall: Wall, count: int
) -> tuple[Float[Tensor, "batch power node harmonic"], Float[Tensor, "batch node"]]:
    """As `layers.double_layer`, at the wall's own nodes. A pit's mirror half is included."""
    like = wall.coefficients
    rule = _turned(wall.degree, wall.pit, like.dtype, like.device)
    # Without its centre a small wall loses no digits to where it lies.
    centred = torch.cat([torch.zeros_like(like[:, :1]), like[:, 1:]], 1)
    own = (wall.grid().table[0] @ centred).unflatten(1, (len(rule.table), -1))
    spread = centred.permute(2, 0, 1)[:, :, None]
    turned = spread * rule.cos + (spread * rule.sin)[..., rule.partner]
    blocks, sums = [], []
    for table, weighted, target in zip(
        rule.table, rule.weighted, own.permute(1, 3, 0, 2), strict=True
    ):
        points, a, b = (turned @ table).chunk(3, -1)
        dx, dy, dz = target[..., None] - points
        square = (dx * dx).addcmul_(dy, dy).addcmul_(dz, dz)
        factor = (a[1] * b[2]).addcmul_(a[2], b[1], value=-1).mul_(dx)
        factor.addcmul_((a[2] * b[0]).addcmul_(a[0], b[2], value=-1), dy)
        factor.addcmul_((a[0] * b[1]).addcmul_(a[1], b[0], value=-1), dz)
        distance = square.sqrt()
        factor /= square.mul_(distance)
        sums.append(factor @ rule.weight)
        blocks.append(add_powers(None, factor, distance, count) @ weighted)
    layer = torch.stack(blocks, 2).transpose(0, 1)
    layer = layer * rule.cos[:, rule.kept] + layer[..., rule.kept_partner] * rule.sin[:, rule.kept]
    return layer.flatten(2, 3), torch.cat(sums, 1)


@lru_cache(maxsize=12)
def _turned(degree: int, mirrored: bool, dtype: torch.dtype, device: torch.device) -> _Turned:
    tilt, turn, _ = gauss_rings(rings_for(degree), mirrored)
    rings = degree + _SPARE_RINGS
    nodes, weight = np.polynomial.legendre.leggauss(rings)
    polar, azimuth = (nodes[:, None] + 1) * np.pi / 2, (np.arange(2 * rings) + 0.5) * np.pi / rings
    weight = np.repeat(weight * np.sin(polar[:, 0]), 2 * rings) * math.pi / (8 * rings)
    x, y, z = directions(polar, azimuth).reshape(-1, 3).T
    x, z = x * np.cos(tilt) + z * np.sin(tilt), z * np.cos(tilt) - x * np.sin(tilt)
    table = harmonics(degree, np.arccos(z), np.arctan2(y, x))
    order, kept = labels(degree)[1], chosen(degree, mirrored)
    partner = np.arange(len(order)) - 2 * order
    arrays = (
        table.transpose(1, 3, 0, 2).reshape(len(tilt), len(order), -1),
        table[0][..., kept] * weight[:, None],
        weight,
        np.cos(turn[:, None] * order),
        -np.sin(turn[:, None] * order),
        partner,
        kept,
        np.searchsorted(kept, partner[kept]),
    )
    like = torch.empty(0, dtype=dtype, device=device)
    return _Turned(*(placed(np.ascontiguousarray(array), like) for array in arrays))
