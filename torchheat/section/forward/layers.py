"""Matrices of the kernel k = K0 and of its normal derivative at the source.

They lack the source nodes' weights and the factor 1 / 2π. Curves are (batch, curve, node, 2), and
each matrix is (batch, order, target, source), with the sources of all curves in one axis.
"""

import torch
from torch import Tensor

from torchheat.batch import by_sample, placed
from torchheat.section.forward.quadrature import stencil
from torchheat.section.geometry.curve import Curve, separation
from torchheat.series.kernel import Kernel


def _tilt(dx: Tensor, dy: Tensor, square: Tensor, source: Curve) -> Tensor:
    """∂ log r / ∂ν at the source."""
    normal_x, normal_y = source.normal.flatten(1, 2)[:, None].unbind(-1)
    return -torch.addcmul(dx * normal_x, dy, normal_y) / square


def layers_at(kernel: Kernel, targets: Tensor, source: Curve, *, double: bool) -> list[Tensor]:
    """The single layer, and the double layer if asked for, at (batch, target, 2) off the curves."""
    dx, dy, square = separation(targets, source.points.flatten(1, 2))
    layers = kernel(square, range(1 + double))
    if double:
        layers[1] = layers[1] * _tilt(dx, dy, square, source)
    return [layer.movedim(0, 1) for layer in layers]


def layers_on(
    kernel: Kernel, curve: Curve, *, double: bool, beside: Tensor | None = None
) -> list[Tensor]:
    """The same on the curves themselves, the double layer without its jump.

    The rows for further (batch or 1, target, 2) targets off the curves, `beside`, come after.
    """
    points = curve.points.flatten(1, 2)
    places, weights, own_weight = stencil(*curve.points.shape[1:3], points.dtype, points.device)
    targets = points
    if beside is not None:
        targets = torch.cat([points, beside.expand(len(points), -1, -1)], 1)
    dx, dy, square = separation(targets, points)
    square.diagonal(dim1=-2, dim2=-1).fill_(1)
    layers = kernel(square, range(1 + double))
    factors = kernel(square.flatten(1).index_select(1, places[0]), range(1 + double), regular=True)
    for layer, factor in zip(layers, factors, strict=True):
        correction = factor * weights
        for side in places:
            layer.flatten(-2).scatter_add_(-1, side.expand_as(correction), correction)
    diagonal, limit = layers[0].diagonal(dim1=-2, dim2=-1), kernel.at_zero()
    limit[0] += own_weight
    diagonal.copy_(placed(limit, points)[:, None, None])
    weight = curve.weight.flatten(1)
    diagonal[0].sub_((weight * by_sample(kernel.gamma, weight)).log())
    if double:
        layers[1] = layers[1] * _tilt(dx, dy, square, curve)
        layers[1].diagonal(dim1=-2, dim2=-1)[0].copy_(curve.curvature.flatten(1) / -2)
    return [layer.movedim(0, 1) for layer in layers]
