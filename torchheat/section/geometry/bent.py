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
from torchheat.section.geometry.star import mode_basis, star_curve

FRAME = 3  # the numbers that a frame needs


def _turned(shape: Tensor, along: Tensor, across: Tensor) -> Tensor:
    cos, sin = shape[..., -3:-2].cos(), shape[..., -3:-2].sin()
    return torch.stack([cos * along - sin * across, sin * along + cos * across], -1)


def _stretched(shape: Tensor, nodes: int) -> tuple[Tensor, Tensor, Tensor]:
    """Both coordinates before the bend, each with two derivatives, and the bend's curvature."""
    star = star_curve(pad(shape[..., 2:-FRAME], (2, 0)), nodes)
    x, y = torch.stack([star.points, star.velocity, star.acceleration]).unbind(-1)
    stretch = shape[..., -2:-1].exp()
    return x * stretch, y / stretch, shape[..., -1:] / (shape[..., 2:3].exp() * stretch**2)


def bent_curve(shape: Float[Tensor, "... number"], nodes: int) -> Curve:
    x, y, bend = _stretched(shape, nodes)
    square = torch.stack([x[0] ** 2, 2 * x[0] * x[1], 2 * (x[1] ** 2 + x[0] * x[2])])
    points, velocity, acceleration = _turned(shape, x, y + bend * square)
    return Curve(points + shape[..., None, :2], velocity, acceleration)


def bent_motion(shape: Tensor, curve: Curve) -> Float[Tensor, "... node number"]:
    """How far each node moves along its normal, per unit change of each number of the shape."""
    nodes = curve.points.shape[-2]
    (x, _, _), (y, _, _), bend = _stretched(shape, nodes)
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
