"""A fitted defect as a mesh and a few numbers, each with its standard deviation."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchheat.batch import placed
from torchheat.plate.fit import Fit
from torchheat.plate.harmonics import harmonics
from torchheat.plate.mesh import RINGS, TURNS, net
from torchheat.plate.wall import Wall

_DRAWS = 256  # from the posterior, for the cover, which as a least value is not linear in the wall
_MODEL_ERROR = 0.005  # of the cover and of the area: what the smooth family and the rules may add
_SEEN = 0.08  # of the radius: where the band is wider than this the wall is mostly a guess
_FACING_AWAY = 0.5  # the normal's downward part, beyond which no heat from the face meets a wall


@dataclass(frozen=True, eq=False)
class Measures:
    """In the scene's unit of length. `X_sd` is the standard deviation of `X`, along its normal."""

    pit: bool
    vertices: Tensor
    vertices_sd: Tensor
    faces: Tensor
    seen: Tensor
    outline: Tensor
    outline_sd: Tensor
    area: Tensor
    area_sd: Tensor
    centre: Tensor
    centre_sd: Tensor
    cover: Tensor
    cover_sd: Tensor
    cut: bool


def measures_of(fit: Fit, points: int) -> list[Measures]:
    """`points` is how many each outline has."""
    problem, scene, found = fit.problem, fit.stage.scene, []
    walls = problem.walls(fit.posterior.point, problem.layout.degrees, moving=True)
    view = scene.rise.new_tensor(scene.rise.shape[:0:-1]) * scene.cell
    for wall, places in zip(walls, problem.places, strict=True):
        assert wall.motions is not None
        # Independent errors of the coefficients, as few as the wall has numbers.
        spread = torch.linalg.qr(fit.posterior.spread[0][:, places], mode="r").R.to(scene.rise)
        found.append(_measured(wall, torch.tensordot(spread, wall.motions[0], 1), view, points))
    return found


def _measured(wall: Wall, errors: Tensor, view: Tensor, points: int) -> Measures:
    own, mesh = wall.coefficients[0], net(wall.degree, wall.pit)
    table = placed(mesh.table, own)
    vertices, polar, azimuthal = table @ own
    normal, moves = (
        normalize(torch.linalg.cross(polar, azimuthal), dim=-1, eps=1e-30),
        _at(table[0], errors),
    )
    sigma = (moves * normal).sum(-1).norm(dim=0)
    if wall.pit:
        sigma[-1] = 0  # the middle of the back face
        vertices[-TURNS - 1 :, 2] = own[0, 2] * table[0, 0, 0]  # exactly, despite rounding
    cover = vertices[:, 2].min()
    draws = placed(np.random.default_rng(0).normal(size=(_DRAWS, len(errors))), own)
    covers = (vertices[:, 2] + draws @ moves[..., 2]).amin(1)

    # Seen from the face, each meridian reaches the outline where it is furthest from the axis.
    rings = vertices[1:-1, :2].view(RINGS, TURNS, 2)
    furthest = mesh.polar[(rings - rings.mean((0, 1))).norm(dim=-1).argmax(0).cpu().numpy()]
    turn = np.arange(points) / points
    polar_angle = np.interp(turn, np.arange(TURNS) / TURNS, furthest, period=1)
    rim = placed(harmonics(wall.degree, polar_angle, 2 * np.pi * turn)[0], own)
    outline, shifts = rim @ own[:, :2], _at(rim, errors[..., :2])
    along = (outline.roll(-1, 0) - outline.roll(1, 0)) / 2
    outward = torch.stack([along[:, 1], -along[:, 0]], 1)
    area, swept = ((outline - outline.mean(0)) * outward).sum() / 2, (shifts * outward).sum(-1)
    centre, centre_sd = _centroid(wall, errors)
    facing = (normal[:, 2] < _FACING_AWAY) | wall.pit
    return Measures(
        pit=wall.pit,
        vertices=vertices,
        vertices_sd=sigma,
        faces=placed(mesh.faces.copy(), own),
        seen=facing & (sigma < _SEEN * (area / torch.pi).sqrt()),
        outline=outline,
        outline_sd=swept.norm(dim=0) / outward.norm(dim=-1),
        area=area,
        area_sd=torch.hypot(swept.sum(1).norm(), _MODEL_ERROR * area),
        centre=centre,
        centre_sd=centre_sd,
        cover=cover,
        cover_sd=torch.hypot((covers - cover).square().mean().sqrt(), _MODEL_ERROR * cover),
        cut=bool(((outline < 0) | (outline > view)).any()),
    )


def _centroid(wall: Wall, errors: Tensor) -> tuple[Tensor, Tensor]:
    """Of the volume. The back face adds nothing to a pit's integrals, with the origin on it."""
    nodes = wall.at(2 * wall.degree + 2)
    middle = wall.coefficients[0, 0] * nodes.grid.table[0, 0, 0]
    points, area = nodes.points[0] - middle, nodes.area[0] * nodes.grid.weight[:, None]
    cones = (points * area).sum(-1) / 3
    centre = cones @ points * 0.75 / cones.sum()
    swept = (_at(nodes.grid.table[0], errors) * area).sum(-1)
    return middle + centre, (swept @ (points - centre) / cones.sum()).norm(dim=0)


def _at(table: Tensor, errors: Tensor) -> Tensor:
    """(error, point, axis), as one wide product in place of many narrow ones."""
    return torch.einsum("ph,eha->epa", table, errors)
