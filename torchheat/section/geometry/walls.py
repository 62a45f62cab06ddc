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

POINTS = 256


def smooth_walls(points: np.ndarray) -> np.ndarray:
    """(batch, cavity, point, 2) curves in any direction and spacing, at `POINTS` even steps."""
    curves = [_smooth(curve) for curve in points.reshape(-1, *points.shape[2:])]
    return np.array(curves).view(float).reshape(*points.shape[:2], POINTS, 2)


def _smooth(curve: np.ndarray) -> np.ndarray:
    points = polygon.tidy("boundary", curve)
    spectrum = np.abs(np.fft.fft(points))[1:]
    third = len(points) // 3
    if len(points) >= 32 and spectrum[third : 2 * third].max() < 1e-5 * spectrum.max():
        return _resampling(len(points), POINTS)[0] @ points
    outline = Outline.from_points(curve)
    return outline.limited(POINTS // 2 - 1).sample(POINTS) * outline.radius + complex(
        *outline.origin
    )


@lru_cache(maxsize=64)
def _resampling(count: int, nodes: int) -> np.ndarray:
    return np.stack([interpolation(count, angles(nodes), derivative) for derivative in range(3)])


def resampled(points: Float[Tensor, "... point 2"], nodes: int) -> Curve:
    """The smooth curves through evenly parametrised points, at other nodes."""
    return Curve(
        *(matrix @ points for matrix in points.new_tensor(_resampling(points.shape[-2], nodes)))
    )


def check_inside(name: str, depth: DepthMap, walls: Float[Tensor, "batch cavity point 2"]) -> None:
    """Require walls, in the solver's frame, that keep clear of the surface and of each other."""
    walls = walls.detach()
    outside = ~(depth(walls)[0].amin((1, 2)) > 0.005)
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
    return torch.atan2(x * next_y - y * next_x, x * next_x + y * next_y).sum(-1).abs() > 3


def _sample(mask: Tensor) -> str:
    return f" of sample {int(mask.nonzero()[0])}" if len(mask) > 1 else ""
