"""Star-shaped cavities: a centre and a radius that is a function of the angle about it.

A shape is the vector (x, y, a_0, a_1, b_1, ..., a_J, b_J), along the last axis, with
log r(t) = a_0 + Σ a_j cos jt + b_j sin jt. Such a curve cannot cross itself.
"""

from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from torchheat.section.geometry.curve import Curve, angles

CIRCLE = 3  # the numbers that a circle needs
_HOST = torch.device("cpu")


def mode_numbers(modes: int) -> np.ndarray:
    """The mode j of each radius coefficient."""
    return (np.arange(2 * modes + 1) + 1) // 2


def modes_of(shape: Tensor) -> int:
    return (shape.shape[-1] - CIRCLE) // 2


def with_modes(shape: Tensor, modes: int) -> Tensor:
    """The same shapes with higher modes added as zeros, or cut off."""
    return pad(shape, (0, 2 * (modes - modes_of(shape))))


@lru_cache(maxsize=256)
def fourier_basis(modes: int, nodes: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """(derivative, coefficient, node): 1, cos t, sin t, ... and their first two derivatives."""
    mode = mode_numbers(modes)[:, None]
    wave = np.exp(1j * mode * angles(nodes))
    wave[2::2] *= -1j
    basis = np.stack([((1j * mode) ** derivative * wave).real for derivative in range(3)])
    return torch.tensor(basis, dtype=dtype, device=device)


def _directions(like: Tensor, nodes: int) -> Tensor:
    """(2, node, 2): the unit vectors along and across the radius."""
    return fourier_basis(1, nodes, like.dtype, like.device)[:2, 1:].mT


def polar_curve(centre: Tensor, radius: Tensor, slope: Tensor, bend: Tensor) -> Curve:
    """The curve with a radius and its first two derivatives given at even angles."""
    along, across = _directions(radius, radius.shape[-1])

    def vector(radial: Tensor, tangential: Tensor) -> Tensor:
        return torch.addcmul(radial[..., None] * along, tangential[..., None], across)

    points = torch.addcmul(centre[..., None, :], radius[..., None], along)
    return Curve(points, vector(slope, radius), vector(bend - radius, 2 * slope))


def mode_basis(shape: Tensor, nodes: int) -> Tensor:
    return fourier_basis(modes_of(shape), nodes, shape.dtype, shape.device)


def star_radius(shape: Float[Tensor, "... number"], nodes: int) -> Float[Tensor, "... node"]:
    return (shape[..., 2:] @ mode_basis(shape, nodes)[0]).exp()


def star_points(shape: Float[Tensor, "... number"], nodes: int) -> Float[Tensor, "... node 2"]:
    radius = star_radius(shape, nodes)[..., None]
    return torch.addcmul(shape[..., None, :2], radius, _directions(shape, nodes)[0])


def star_curve(shape: Float[Tensor, "... number"], nodes: int) -> Curve:
    linear, constant, along = _curve_basis(modes_of(shape), nodes, shape.dtype, shape.device)
    parts = torch.addmm(constant, shape.flatten(0, -2) if shape.ndim > 1 else shape[None], linear)
    centre, log, slope, velocity, bend = parts.view(*shape.shape[:-1], 5, nodes, 2).unbind(-3)
    radius = log.exp()
    acceleration = torch.addcmul(bend, slope.square(), along) * radius
    return Curve(torch.addcmul(centre, radius, along), velocity * radius, acceleration)


@lru_cache(maxsize=256)
def _curve_basis(
    modes: int, nodes: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """The affine map from a shape to the parts of `star_curve`, and the radial directions."""
    log, slope, bend = fourier_basis(modes, nodes, torch.float64, _HOST)[..., None]
    along, across = fourier_basis(1, nodes, torch.float64, _HOST)[:2, 1:].mT
    both = torch.ones_like(along)
    linear = along.new_zeros(CIRCLE + 2 * modes, 5, nodes, 2)
    linear[:2, 0] = torch.eye(2, device=_HOST)[:, None]
    radial = [log * both, slope * both, slope * along, bend * along + 2 * slope * across]
    linear[2:, 1:] = torch.stack(radial, 1)
    constant = torch.cat([along.new_zeros(3, nodes, 2), torch.stack([across, -along])])
    parts = linear.flatten(1), constant.flatten(), along
    return tuple(part.to(dtype).to(device).contiguous() for part in parts)  # type: ignore[return-value]


def normal_motion(shape: Tensor, curve: Curve) -> Float[Tensor, "... node number"]:
    """How far each node moves along its normal, per unit change of each number of the shape."""
    nodes = curve.points.shape[-2]
    basis = mode_basis(shape, nodes)[0]
    x, y = ((curve.points - shape[..., None, :2]) * curve.normal).split(1, -1)
    return torch.cat([curve.normal, (x + y) * basis.T], -1)
