"""Long, curved cavities: a star shape that is stretched and then bent.

A crescent needs many radius modes, and a prior on them pinches its hidden side. In a frame that
follows the cavity it is nearly a circle. A shape is a star shape's vector, then the angle of the
long axis, the logarithm of the stretch and the bend. The frame is one-to-one, so the curve still
cannot cross itself.
"""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from torchheat.section.geometry.curve import Curve
from torchheat.section.geometry.star import mode_basis, star_curve, star_points

FRAME = 3  # the numbers that a frame needs


def _turned(shape: Tensor, along: Tensor, across: Tensor) -> Tensor:
    cos, sin = shape[..., -3:-2].cos(), shape[..., -3:-2].sin()
    x, y = (cos * along).addcmul(sin, across, value=-1), (sin * along).addcmul(cos, across)
    return torch.stack([x, y], -1)


def _stretched(shape: Tensor, star: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Both coordinates of a star's (..., node, 2) before the bend, and the bend's curvature."""
    stretch, (x, y) = shape[..., -2:-1], star.unbind(-1)
    bend = shape[..., -1:] / shape[..., 2:3].add(stretch, alpha=2).exp()
    stretch = stretch.exp()
    return x * stretch, y / stretch, bend


def _star(shape: Tensor) -> Tensor:
    return pad(shape[..., 2:-FRAME], (2, 0))


def bent_points(shape: Float[Tensor, "... number"], nodes: int) -> Float[Tensor, "... node 2"]:
    x, y, bend = _stretched(shape, star_points(_star(shape), nodes))
    return _turned(shape, x, y.addcmul(bend, x.square())) + shape[..., None, :2]


def bent_curve(shape: Float[Tensor, "... number"], nodes: int) -> Curve:
    star = star_curve(_star(shape), nodes)
    x, y, bend = _stretched(shape, torch.stack([star.points, star.velocity, star.acceleration]))
    first, second, third = x * x[0]
    square = torch.stack([first, 2 * second, 2 * third.addcmul(x[1], x[1])])
    points, velocity, acceleration = _turned(shape, x, y.addcmul(bend, square))
    return Curve(points + shape[..., None, :2], velocity, acceleration)


def bent_motion(shape: Tensor, curve: Curve) -> Float[Tensor, "... node number"]:
    """How far each node moves along its normal, per unit change of each number of the shape."""
    nodes = curve.points.shape[-2]
    x, y, bend = _stretched(shape, star_points(_star(shape), nodes))
    sag = bend * x**2

    # The normal in the frame's own axes.
    cos, sin = shape[..., -3:-2].cos(), shape[..., -3:-2].sin()
    normal_x, normal_y = curve.normal.unbind(-1)
    along = torch.addcmul(cos * normal_x, sin, normal_y)
    across = torch.addcmul(cos * normal_y, sin, normal_x, value=-1)
    lengthways, sideways, bent = x * along, y * across, sag * across
    size = lengthways + sideways + bent
    radial = (size + bent)[..., None] * mode_basis(shape[..., :-FRAME], nodes)[0, 1:].T
    unit_sag = x.square() * shape[..., 2:3].add(shape[..., -2:-1], alpha=2).neg().exp()
    frame = [x * across - (y + sag) * along, lengthways - sideways, unit_sag * across]
    return torch.cat([curve.normal, size[..., None], radial, torch.stack(frame, -1)], -1)


def bent_ellipse(curve: Curve, modes: int) -> Tensor:
    """The bent shapes without modes whose areas have the curves' moments."""
    points, flow = curve.points, curve.normal * curve.weight[..., None]

    def integral(values: Tensor, degree: int) -> Tensor:
        """Over the area, of a polynomial in `points` whose terms have one degree."""
        return (values * (points * flow).sum(-1)).sum(-1, keepdim=True) / (degree + 2)

    area = integral(torch.ones_like(curve.speed), 0)
    centre = torch.cat([integral(axis, 1) for axis in points.unbind(-1)], -1) / area
    points = points - centre[..., None, :]
    x, y = points.unbind(-1)
    angle = torch.atan2(integral(2 * x * y, 2), integral(x * x - y * y, 2)) / 2
    x, y = angle.cos() * x + angle.sin() * y, angle.cos() * y - angle.sin() * x
    spread = integral(x * x, 2) / area
    curvature = integral(x * x * y, 3) / (integral(x**4, 4) - area * spread**2)
    radius = (area / torch.pi).sqrt()
    centre = centre - curvature * spread * torch.cat([-angle.sin(), angle.cos()], -1)
    frame = [angle, (2 * spread.sqrt() / radius).log(), 4 * spread * curvature / radius]
    circle = torch.cat([centre, radius.log()], -1)
    return torch.cat([pad(circle, (0, 2 * modes)), *frame], -1)
