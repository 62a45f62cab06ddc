"""The direct problems. They can be differentiated in the cavity and in the boundary data."""

import torch
from torch import Tensor

from torchheat.checks import check_count, check_positive, check_tensor
from torchheat.errors import InputError
from torchheat.laguerre.part import Part, check_series, checked_walls, in_frame, model_of
from torchheat.section.forward.field import field_inside
from torchheat.section.geometry.curve import Curve
from torchheat.section.geometry.walls import encloses, resampled
from torchheat.series.algebra import convolve
from torchheat.series.kernel import kernel_series


def fundamental(
    distance: Tensor, *, kappa: float = 1.0, order: int = 10, diffusivity: float = 1.0
) -> Tensor:
    """Φ_0 to Φ_N at positive distances of any shape, with the order as a new last axis."""
    check_tensor("distance", distance, ("any",) * getattr(distance, "ndim", 1))
    check_positive("kappa", kappa)
    check_positive("diffusivity", diffusivity)
    check_count("order", order, 0, 30)
    exact = distance if distance.device.type == "mps" else distance.double()
    values = kernel_series((kappa / diffusivity) ** 0.5 * exact, 0.0, order + 1)[0]
    return values.cumsum(0).movedim(0, -1).to(distance.dtype)


def forward(part: Part, cavity: Tensor, flux: Tensor) -> Tensor:
    """The surface's temperature f for (batch, node, 2) cavities under the flux g."""
    walls = checked_walls(part, cavity)
    check_series(part, "flux", flux, len(cavity))
    return _readings(part, walls, flux, held=False) * model_of(part).specimen.outline.radius


def dirichlet(part: Part, cavity: Tensor, temperature: Tensor) -> Tensor:
    """The flux g that holds the surface at the temperature f.

    It is solved on twice the nodes of both curves, so that data made here do not share the
    errors of `forward` and of a reconstruction.
    """
    walls = checked_walls(part, cavity)
    check_series(part, "temperature", temperature, len(cavity))
    return _readings(part, walls, temperature, held=True) / model_of(part).specimen.outline.radius


def _readings(part: Part, walls: Tensor, load: Tensor, *, held: bool) -> Tensor:
    model, load = model_of(part, held=held), load[..., None]
    nodes = walls.shape[2] * (2 if held else 1)
    size = model.chunk(nodes, model.nodes, 1, walls)
    parts = [
        model.solve(resampled(points, nodes), model.nodes, own).scattered
        for points, own in zip(walls.split(size), load.split(size), strict=True)
    ]
    return (convolve(model.sound(load), load) + torch.cat(parts))[..., 0]


def interior(part: Part, cavity: Tensor, flux: Tensor, points: Tensor) -> Tensor:
    """(batch, order, point) the temperature at (point, 2) or (batch, point, 2) places.

    It is NaN outside the solid, and loses accuracy within about two node spacings of a curve.
    """
    walls, model = checked_walls(part, cavity), model_of(part)
    check_series(part, "flux", flux, len(cavity))
    shared = getattr(points, "ndim", 2) == 2
    check_tensor(
        "points", points, ("point", 2) if shared else (len(cavity), "point", 2), like=part.surface
    )
    if not points.numel():
        raise InputError("points: expected at least one")
    at = in_frame(part, points).expand(len(cavity), -1, -1)
    wall, load = Curve.through(walls), flux[..., None]
    density = model.solve(wall, model.nodes, load).density
    values = field_inside(model.kernel, model.reflection(model.nodes, at), wall, load, density, at)[
        ..., 0
    ]
    solid = encloses(in_frame(part, part.surface)[None], at) & ~encloses(walls[:, 0], at)
    return torch.where(solid[:, None], values * model.specimen.outline.radius, torch.nan)
