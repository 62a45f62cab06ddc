"""Square bins of cells: small where the contrast varies quickly, large elsewhere."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import placed


@dataclass(frozen=True, eq=False)
class Bins:
    """For each size, the bins' places (2, bin) along y and x, counted in that size."""

    places: dict[int, Tensor]

    @classmethod
    def graded(cls, wanted: np.ndarray, largest: int, usable: Tensor) -> "Bins":
        """Halve each bin until it is no larger than any of its cells wants. Empty bins go."""
        margins = [(0, -length % largest) for length in wanted.shape]
        wanted = np.pad(
            np.where(usable.cpu().numpy(), wanted, np.inf), margins, constant_values=np.inf
        )
        places, size = {}, largest
        free = np.ones([length // size for length in wanted.shape], bool)
        while size:
            least = wanted.reshape(len(free), size, -1, size).min((1, 3))
            free &= np.isfinite(least)
            taken = free & ((least >= size) | (size == 1))
            if taken.any():
                places[size] = placed(np.stack(taken.nonzero()), usable)
            free, size = (free & ~taken).repeat(2, 0).repeat(2, 1), size // 2
        return cls(places)

    @classmethod
    def even(cls, size: int, usable: Tensor) -> "Bins":
        return cls.graded(np.full(usable.shape, float(size)), size, usable)

    def sums(self, images: Tensor) -> Tensor:
        """From (..., y, x) to (..., bin)."""
        return torch.cat([self._patches(images, size).sum((-1, -2)) for size in self.places], -1)

    def products(self, weight: Tensor, along_y: Tensor, along_x: Tensor) -> Tensor:
        """(bin, j · i): the sums of weight (y, x) · along_y (y, j) · along_x (x, i)."""
        parts = []
        for size, (y, x) in self.places.items():
            left, right = (
                pad(table, (0, 0, 0, -len(table) % size)).unflatten(0, (-1, size))
                for table in (along_y, along_x)
            )
            parts.append((left[y].mT @ (self._patches(weight, size) @ right[x])).flatten(1))
        return torch.cat(parts)

    def _patches(self, images: Tensor, size: int) -> Tensor:
        rows, columns = images.shape[-2:]
        whole = pad(images, (0, -columns % size, 0, -rows % size))
        tiles = whole.unflatten(-1, (-1, size)).unflatten(-3, (-1, size)).transpose(-3, -2)
        y, x = self.places[size]
        return tiles[..., y, x, :, :]
