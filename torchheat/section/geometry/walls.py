"""Cavity walls given as points, as smooth curves that can be sampled at any number of nodes."""

from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.errors import InputError
from torchheat.section.geometry import polygon
from torchheat.section.geometry.curve import Curve, angles, interpolation
from torchheat.section.geometry.depth import DepthMap
from torchheat.section.geometry.outline import Outline

POINTS = 256  # on a wall as it is given out: ten to a wave of the finest mode

# Points are samples of a smooth parametrisation if there are enough to tell, and the highest
# third of their spectrum is as empty as rounding to six digits leaves it.
_LEAST_SAMPLES, _EMPTY = 32, 1e-5
_PLACES = 16 * POINTS  # on a polygon, among which each node finds the one that it moves with
_LEAST_DEPTH = 0.005  # of the part's radius: the depth map cannot tell less from none


def smooth_walls(points: Float[Tensor, "batch cavity point 2"]) -> Tensor:
    """Curves in any direction and spacing, at `POINTS` even steps, in float64 on the host.

    They move with the points under autograd.
    """
    curves = [_smooth(curve) for curve in points.cpu().double().flatten(0, 1)]
    return torch.stack(curves).unflatten(0, points.shape[:2])


def _smooth(curve: Tensor) -> Tensor:
    host = curve.detach().numpy()
    points = polygon.tidy("boundary", host)
    rows = {complex(*point): row for row, point in reversed(list(enumerate(host.tolist())))}
    kept = curve[[rows[point] for point in points.tolist()]]
    spectrum = np.abs(np.fft.fft(points))[1:]
    third = len(points) // 3
    if (
        len(points) >= _LEAST_SAMPLES
        and spectrum[third : 2 * third].max() < _EMPTY * spectrum.max()
    ):
        return kept.new_tensor(_resampling(len(points), POINTS)[0]) @ kept
    outline = Outline.from_points(host)
    nodes = outline.from_frame(outline.limited(POINTS // 2 - 1).sample(POINTS)[:, None].view(float))
    if not curve.requires_grad:
        return torch.from_numpy(nodes)
    # Each node moves as the nearest place on the traced polygon does. How it also slides along
    # the curve is left out, since that changes no temperature.
    form = (*polygon.corners_and_straights(points), *polygon.places_along(points, _PLACES))
    traced = polygon.on_arcs(torch, torch.complex(*kept.unbind(1)), *map(torch.from_numpy, form))
    nearest = np.abs(nodes.view(complex) - traced.detach().numpy()).argmin(1)
    moving = torch.stack([traced.real, traced.imag], 1)[nearest]
    return torch.from_numpy(nodes) + (moving - moving.detach())


@lru_cache(maxsize=64)
def _resampling(count: int, nodes: int) -> np.ndarray:
    return np.stack([interpolation(count, angles(nodes), derivative) for derivative in range(3)])


def resampled(points: Float[Tensor, "... point 2"], nodes: int) -> Curve:
    """The smooth curves through evenly parametrised points, at other nodes."""
    return Curve(
        *(matrix @ points for matrix in points.new_tensor(_resampling(points.shape[-2], nodes)))
    )


def resampled_smoothly(points: Float[Tensor, "... point 2"], nodes: int) -> Curve:
    """As `resampled`, with a gradient that is spread over all the points.

    Otherwise it would gather at the few nodes, and be right for smooth motions alone.
    """
    if points.requires_grad:
        count = points.shape[-2]
        spectrum = np.fft.rfft(np.eye(count))[:, : nodes // 2]
        low_pass = points.new_tensor(np.fft.irfft(spectrum, count))
        points = points.detach() + low_pass @ (points - points.detach())
    return resampled(points, nodes)


def check_inside(name: str, depth: DepthMap, walls: Float[Tensor, "batch cavity point 2"]) -> None:
    """Require walls, in the solver's frame, that keep clear of the surface and of each other."""
    walls = walls.detach()
    outside = ~(depth(walls)[0].amin((1, 2)) > _LEAST_DEPTH)
    if outside.any():
        raise InputError(
            f"{name}: a cavity{_sample(outside)} touches or leaves the part; are the "
            "units mixed (mm and m)?"
        )
    for first in range(walls.shape[1]):
        for second in range(first):
            overlap = encloses(walls[:, first], walls[:, second]).any(1)
            overlap |= encloses(walls[:, second], walls[:, first]).any(1)
            if overlap.any():
                raise InputError(
                    f"{name}: cavities {second + 1} and {first + 1}{_sample(overlap)} overlap"
                )


def encloses(
    wall: Float[Tensor, "batch node 2"], points: Float[Tensor, "#batch point 2"]
) -> Tensor:
    """(batch, point): whether the wall winds around each point."""
    x, y = (wall[:, None] - points[:, :, None]).unbind(-1)
    next_x, next_y = x.roll(-1, -1), y.roll(-1, -1)
    return torch.atan2(x * next_y - y * next_x, x * next_x + y * next_y).sum(-1).abs() > np.pi


def _sample(mask: Tensor) -> str:
    return f" of sample {int(mask.nonzero()[0])}" if len(mask) > 1 else ""
