"""How deep points lie below a part's surface."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import grid_sample

from torchheat.section.geometry.curve import separation
from torchheat.section.geometry.outline import Outline

_CELLS = 128


class DepthMap:
    """The signed distance to an outline, and the parameter speed nearby, read from a grid."""

    def __init__(self, outline: Outline) -> None:
        surface = outline.curve(512)
        low, high = surface.points.amin(0) - 0.05, surface.points.amax(0) + 0.05
        axes = [np.linspace(low[i].item(), high[i].item(), _CELLS) for i in range(2)]
        self.places = torch.from_numpy(np.stack(np.meshgrid(*axes), -1)).flatten(0, 1)
        points, normal, speed = surface.points.float(), surface.normal, surface.speed.float()
        parts = []
        for block in self.places.split(512):
            square = separation(block.float(), points)[2]
            nearest = square.argmin(-1)
            # Along the normal: the distance to the nearest node overshoots close to the surface.
            depth = ((surface.points[nearest] - block) * normal[nearest]).sum(-1)
            crowding = (speed**2 / square.clamp_min_(1e-12)).amax(-1).sqrt()
            parts.append(torch.stack([depth, (crowding * depth).clamp(0, speed.max().item())]))
        grid, dense = torch.cat(parts, 1), outline.curve(1024)
        self.depths, self.deepest = grid[0], grid[0].max().item()
        self._host = (grid.view(1, 2, _CELLS, _CELLS), low, high, dense.points, dense.normal)
        self._placed: dict[tuple[torch.dtype, torch.device], list[Tensor]] = {}

    def _like(self, like: Tensor) -> list[Tensor]:
        key = (like.dtype, like.device)
        if key not in self._placed:
            self._placed[key] = [part.to(like) for part in self._host]
        return self._placed[key]

    def __call__(self, points: Float[Tensor, "... 2"]) -> tuple[Tensor, Tensor]:
        """The depth (negative outside), and the speed of the surface nodes that matter there."""
        grid, low, high = self._like(points)[:3]
        where = (points.reshape(1, 1, -1, 2) - low) * (2 / (high - low)) - 1
        values = grid_sample(grid, where.nan_to_num_(2), padding_mode="border", align_corners=True)
        depth, speed = values.view(2, *points.shape[:-1])
        return depth, speed

    def exact(self, points: Float[Tensor, "... 2"]) -> Tensor:
        """The depth without the grid's error, at a higher cost."""
        surface, normal = self._like(points)[3:]
        nearest = separation(points.reshape(-1, 2), surface)[2].argmin(-1).view(points.shape[:-1])
        return ((surface[nearest] - points) * normal[nearest]).sum(-1)
