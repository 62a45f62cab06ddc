"""When an iteration has converged, and when a model explains its data."""

import torch
from torch import Tensor

TOLERANCE = 0.005  # of a move: the linearisation's error is then far below the error bars
_LAST_FALL = 3000.0  # a step that lowers the cost by more is checked by a solve, however short
_NEGLIGIBLE_FALL = 4.0  # two standard deviations: what the untaken rest of a step may be worth
_FAR = 5.0  # a misfit that no further steps of a stalled fit would bring to 1
_LEFT_BY_A_STALL = 0.98  # the share of the cost that a whole step leaves, where it is not worth it
_NOISE_ERROR = 0.1  # of the misfit: the noise level is itself an estimate
_CHANCE = 4.0  # standard deviations: a right model fails once in some ten thousand fits


def step_size(tolerance: float, move: Tensor, fall: Tensor, share: Tensor) -> Tensor:
    """Below 1 for a last step, one so short that the linearisation predicts its outcome.

    `fall` is the whole step's fall in the cost, and `share` how much of it is taken.
    """
    size = torch.maximum(move * share, TOLERANCE * (fall / _LAST_FALL) ** 0.25) / tolerance
    return torch.maximum(size, (1 - share) * (fall / _NEGLIGIBLE_FALL).sqrt())


def stalled(misfit: Tensor, left: Tensor, share: Tensor) -> Tensor:
    """A fit far from the data whose whole step would leave nearly all of the cost."""
    return (misfit > _FAR) & (left > _LEFT_BY_A_STALL) & (share == 1)


def explains(misfit: Tensor, freedom: Tensor) -> Tensor:
    """Whether chance accounts for a mean squared residual with so many degrees of freedom."""
    return misfit < 1 + _NOISE_ERROR + _CHANCE * (2 / freedom).sqrt()
