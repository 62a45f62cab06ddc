"""Where a picture asks for a cavity."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import max_pool2d

from torchheat.batch import placed
from torchheat.section.survey.grid import Grid

_APART = 2  # cells: a peak is the highest point this far around


def peaks(grid: Grid, picture: Float[Tensor, "batch point"], count: int) -> tuple[Tensor, Tensor]:
    """The (batch, count, 3) probes at a picture's highest peaks, and their (batch, count) heights.

    Where it has fewer peaks above zero, the remaining heights are zero.
    """
    image = grid.spread(picture.clamp_min(0))[:, None]
    highest = max_pool2d(image, 2 * _APART + 1, 1, _APART)
    tops = torch.where(image >= highest, image, 0).flatten(1)[:, placed(grid.inside, picture)]
    heights, points = tops.topk(min(count, tops.shape[1]))
    return placed(grid.probes.numpy(), picture)[points], heights
