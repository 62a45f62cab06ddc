"""When an iteration has converged, and when a model explains a record."""

import torch
from torch import Tensor

from torchheat.inverse.problem import Layout
from torchheat.inverse.settings import Settings

_TOLERANCE = 0.004
_GAIN = 12.0
SIGNIFICANT = 25.0  # the fall in the cost that a cavity must bring to be believed


def step_size(
    settings: Settings, layout: Layout, point: Tensor, step: Tensor, gain: Tensor
) -> Tensor:
    """Below 1 for a last step: it barely moves the walls, and `gain`, its fall in cost, is small."""
    tolerance = settings.tolerance or _TOLERANCE
    size = (gain / _GAIN).sqrt() * (_TOLERANCE / tolerance)
    if not layout.cavities:
        return size
    change, radius = layout.split(step)[0], layout.split(point)[0][..., 2:3].exp()
    # The mean square of the radial move; a move of the centre adds to mode 1.
    first = change[..., :2] / radius + (change[..., 3:5] if layout.modes else 0)
    square = change[..., 2] ** 2 + torch.cat([first, change[..., 5:]], -1).square().sum(-1) / 2
    return torch.maximum(size, square.amax(-1).sqrt() / tolerance)


def explains(misfit: Tensor, freedom: Tensor) -> Tensor:
    """Within four standard deviations of 1, with a tenth more for the noise level's own error."""
    return misfit < 1.1 + 4 * (2 / freedom).sqrt()
