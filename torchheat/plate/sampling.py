"""Where on the face a defect's contrast is computed, and how it is carried to the cells."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.plate.forward.plan import Box

_STENCIL = 6  # knots of each interpolating polynomial
_MOST_ACROSS = 30  # knots over the defect itself; bounds the cost of a very wide, shallow one
_OUTER = 0.6  # outside the defect the spacing grows by this share of that at which it began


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
        cls, box: Box, shape: tuple[int, ...], cell: float, spacing: float, reach: float, like: Tensor
    ) -> "Sampling":
        """`spacing` is over the cover, which is the finest detail that the contrast can have."""
        knots, tables = [], []
        for low, high, count in zip(box.low[:2], box.high[:2], shape[::-1], strict=True):
            cells = (np.arange(count) + 0.5) * cell
            step = max(spacing * box.low[2], (high - low) / _MOST_ACROSS, cell / 2)
            ends = np.clip([low - reach, high + reach], cells[0], cells[-1])
            knots.append(_knots(low, high, step, _OUTER * spacing, ends[0], max(ends[1], ends[0] + cell)))
            tables.append(_interpolation(knots[-1], cells))
        points = np.stack(np.meshgrid(*knots), -1).reshape(-1, 2)
        return cls(placed(points, like), placed(tables[1], like), placed(tables[0], like))

    def image(self, values: Tensor) -> Tensor:
        """From (..., point) to (..., y, x)."""
        table = values.unflatten(-1, (self.along_y.shape[1], -1))
        return torch.matmul(self.along_y, table) @ self.along_x.T


def _knots(low: float, high: float, step: float, growth: float, first: float, last: float) -> np.ndarray:
    fine = np.linspace(first, last, 512)
    outside = np.maximum(low - fine, fine - high).clip(0)
    counted = np.cumsum((fine[1] - fine[0]) / np.hypot(step, growth * outside))
    count = max(_STENCIL, int(counted[-1]) + 2)
    return np.interp(np.linspace(counted[0], counted[-1], count), counted, fine)


def _interpolation(knots: np.ndarray, cells: np.ndarray) -> np.ndarray:
    first = (np.searchsorted(knots, cells) - _STENCIL // 2).clip(0, len(knots) - _STENCIL)
    index = first[:, None] + np.arange(_STENCIL)
    own, same = knots[index], np.eye(_STENCIL, dtype=bool)
    gaps = np.where(same, 1, own[:, :, None] - own[:, None])
    weights = np.where(same, 1, (cells[:, None, None] - own[:, None]) / gaps).prod(-1)
    table = np.zeros((len(cells), len(knots)))
    np.put_along_axis(table, index, weights, 1)
    slack = 1e-6 * (knots[-1] - knots[0])
    return table * ((cells > knots[0] - slack) & (cells < knots[-1] + slack))[:, None]
