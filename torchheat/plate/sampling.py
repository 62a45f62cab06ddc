"""Where on the face a defect's contrast is computed, and how it is carried to the cells."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.plate.forward.plan import Box

_STENCIL = 6  # knots of each interpolating polynomial
_MOST_ACROSS = 30  # knots over the defect itself; bounds the cost of a very wide, shallow one
_GROWTH = 0.3  # outside the defect the spacing is this share of the distance from it
_FINE = 2048  # points of the table that maps positions to knots


@dataclass(frozen=True, eq=False)
class Sampling:
    """A grid that is fine over a defect and widens away from it.

    Attributes:
        points: (point, 2) x and y, x running fastest.
        along_y, along_x: (cell, knot) interpolation to the cells; 0 beyond the contrast's reach.
    """

    points: Tensor
    along_y: Tensor
    along_x: Tensor

    @classmethod
    def over(
        cls,
        box: Box,
        shape: tuple[int, ...],
        cell: float,
        spacing: float,
        reach: float,
        like: Tensor,
    ) -> "Sampling":
        """`spacing` is over the cover, which is the finest detail that the contrast can have."""
        knots, tables = [], []
        for low, high, count in zip(box.low[:2], box.high[:2], shape[::-1], strict=True):
            cells = (np.arange(count) + 0.5) * cell
            # A wide defect's edge is blurred over more than its cover.
            detail = box.low[2] * max(1, box.radius / box.low[2]) ** 0.25
            step = max(spacing * detail, (high - low) / _MOST_ACROSS, cell / 2)
            first, last = np.clip([low - reach, high + reach], cells[0], cells[-1])
            fine = np.linspace(first, max(last, first + cell), _FINE)
            outside = np.maximum(low - fine, fine - high).clip(0)
            counted = np.cumsum(np.ptp(fine) / _FINE / np.hypot(step, _GROWTH * outside))
            count = max(_STENCIL, int(counted[-1]) + 2)
            counted = (counted - counted[0]) * (count - 1) / np.ptp(counted)
            knots.append(np.interp(np.arange(count), counted, fine))
            inside = (cells >= first) & (cells <= last)
            tables.append(_interpolation(np.interp(cells, fine, counted), count) * inside[:, None])
        points = np.stack(np.meshgrid(*knots), -1).reshape(-1, 2)
        return cls(placed(points, like), placed(tables[1], like), placed(tables[0], like))

    def image(self, values: Tensor) -> Tensor:
        """From (..., point) to (..., y, x)."""
        table = values.unflatten(-1, (self.along_y.shape[1], -1))
        return torch.matmul(self.along_y, table) @ self.along_x.T


def _interpolation(places: np.ndarray, count: int) -> np.ndarray:
    """(place, knot) for knots at the whole numbers, in which a far tail is smooth too."""
    first = (places.astype(int) + 1 - _STENCIL // 2).clip(0, count - _STENCIL)
    own, same = np.arange(_STENCIL), np.eye(_STENCIL, dtype=bool)
    factors = ((places - first)[:, None, None] - own) / np.where(same, 1, own[:, None] - own)
    table = np.zeros((len(places), count))
    np.put_along_axis(table, first[:, None] + own, np.where(same, 1, factors).prod(-1), 1)
    return table
