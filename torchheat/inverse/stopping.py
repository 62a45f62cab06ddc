"""When an iteration has converged, and when a model explains a record."""

import torch
from torch import Tensor

from torchheat.inverse.settings import Settings

TOLERANCE = 0.005
SIGNIFICANT = 25.0  # the fall in the cost that a cavity must bring to be believed
_GAIN = 3000.0


def step_size(settings: Settings, move: Tensor, gain: Tensor) -> Tensor:
    """Below 1 for a last step, one so short that the linearisation predicts its outcome.

    `move` is relative to the cavity's radius, and `gain` is the step's fall in the cost.
    """
    tolerance = settings.tolerance or TOLERANCE
    return torch.maximum(move, TOLERANCE * (gain / _GAIN) ** 0.25) / tolerance


def explains(misfit: Tensor, freedom: Tensor) -> Tensor:
    """Within four standard deviations of 1, with a tenth more for the noise level's own error."""
    return misfit < 1.1 + 4 * (2 / freedom).sqrt()
