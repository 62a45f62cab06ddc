"""When an iteration has converged, and when a model explains a record."""

import torch
from torch import Tensor

from torchheat.settings import Settings

TOLERANCE = 0.005
SIGNIFICANT = 25.0  # the fall in the cost that a cavity must bring to be believed
_GAIN = 3000.0


def step_size(settings: Settings, move: Tensor, gain: Tensor, share: Tensor) -> Tensor:
    """Below 1 for a last step, one so short that the linearisation predicts its outcome.

    `move` is relative to the cavity's radius, and `gain` is the step's fall in the cost.
    Of a step that is taken in part, the rest must be worth next to nothing.
    """
    tolerance = settings.tolerance or TOLERANCE
    size = torch.maximum(move * share, TOLERANCE * (gain / _GAIN) ** 0.25) / tolerance
    return torch.maximum(size, (1 - share) * (gain / 4).sqrt())


def stalled(misfit: Tensor, left: Tensor, share: Tensor) -> Tensor:
    """A fit far from the data whose whole step would leave nearly all of the cost."""
    return (misfit > 5) & (left > 0.98) & (share == 1)


def explains(misfit: Tensor, freedom: Tensor) -> Tensor:
    """Within four standard deviations of 1, with a tenth more for the noise level's own error."""
    return misfit < 1.1 + 4 * (2 / freedom).sqrt()
