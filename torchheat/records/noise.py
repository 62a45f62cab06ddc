"""The noise in (batch, row, sensor) readings, told from their signal by high differences."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import median, placed, rows_where

_BLOCKS = (6, 18)  # rows to a mean, in the test for noise that lasts several rows
_LEAST_MEANS = 30  # fewer cannot show their own noise
_LASTS = 14  # over the root of the means' number: six standard deviations of their variance
_MOST_GROWTH = 3  # of the variance from the short means to the long: any more is the signal's
# Lasting noise is weaker in these differences than at the lowest frequencies, by about this power
# of their ratio, up to this ratio.
_SLOW_POWER, _MOST_RATIO = 0.1, 16
NOISIER, _QUIETER = 2, 4  # a sensor's variance so far from the median's is not of the usual kind
# A row is calm up to this multiple of the typical mean square, and this over the number of sensors.
_CALM, _CALM_BY_CHANCE = 2, 24
# Rounding is dithered from a scatter of so many last digits. Just below, it is worth so many
# digits of white noise; that grows at this rate, and up to this much.
_DITHERED, _ROUNDING, _ROUNDING_RATE, _MOST_ROUNDING = 0.38, 0.42, 4, 0.8


def wiggle(time: np.ndarray, values: Tensor) -> Tensor:
    """Fourth differences, scaled to pass white noise unchanged. They remove any cubic."""
    stencil = placed(_differences(time.tobytes()), values)
    stencil = stencil[..., None].expand(-1, -1, values.shape[2]).contiguous()
    total = values[:, :-4] * stencil[0]
    for k in range(1, 5):
        total.addcmul_(values[:, k : len(time) - 4 + k], stencil[k])
    return total


@lru_cache(maxsize=8)
def _differences(time: bytes) -> np.ndarray:
    times = np.frombuffer(time)
    knots = np.lib.stride_tricks.sliding_window_view((times - times[0]) / np.ptp(times), 5)
    factors = 1 / (knots[:, :, None] - knots[:, None] + np.eye(5)).prod(-1)
    return np.transpose(factors / np.linalg.norm(factors, axis=1, keepdims=True))


def sensor_variance(square: Tensor) -> Tensor:
    """Each sensor's mean square, without the rows in which the signal itself wiggles."""
    by_row = square.mean(2)
    limit = _CALM + _CALM_BY_CHANCE / square.shape[2]
    typical = median(by_row, 1, keepdim=True)
    calm = ((by_row <= limit * typical) | (typical == 0)).to(square.dtype)
    return (calm[:, None] @ square)[:, 0] / calm.sum(1, keepdim=True)


def pooled_variance(variance: Tensor) -> Tensor:
    middle = median(variance, 1, keepdim=True)
    usual = (variance <= NOISIER * middle) & (variance >= middle / _QUIETER)
    return (variance * usual).sum(1) / usual.sum(1)


def lasting_variance(time: np.ndarray, values: Tensor, variance: Tensor) -> Tensor:
    """The variance that counts: a logger's filter or rounding makes noise last several rows."""

    def slow(values: Tensor, size: int) -> Tensor:
        blocks = len(time) // size
        means = values[:, : blocks * size].unflatten(1, (blocks, size)).mean(2)
        centres = time[: blocks * size].reshape(blocks, size).mean(1)
        return pooled_variance(sensor_variance(wiggle(centres, means).square_())) * size

    short, long = _BLOCKS
    if len(time) < _LEAST_MEANS * short:
        return variance
    found = slow(values, short)
    rows = rows_where(found > variance * (1 + _LASTS * (short / values[0].numel()) ** 0.5))
    if not len(rows):
        return variance
    if len(time) >= _LEAST_MEANS * long:
        found[rows] = torch.clamp(slow(values[rows], long), found[rows], _MOST_GROWTH * found[rows])
    return variance.index_copy(
        0, rows, found[rows] * (found[rows] / variance[rows]).clamp_max(_MOST_RATIO) ** _SLOW_POWER
    )


def last_digit(sparse: Tensor) -> Tensor:
    """(batch,) the smallest change that the logger wrote."""
    change = sparse.diff(dim=1).abs().nan_to_num(0, 0)
    return change.masked_fill(change == 0, torch.inf).amin((1, 2)).nan_to_num(0, 0)


def rounding_noise(digit: Tensor, scatter: Tensor) -> Tensor:
    """The white noise that a last digit is worth, where too little noise dithers it.

    A slow signal then rests on one value for many rows, and its errors do not average out. The
    factors are those seen on simulated records, from none to enough dithering.
    """
    undithered = (_DITHERED - scatter / digit).nan_to_num(-1)
    return torch.where(
        undithered > 0,
        digit * (_ROUNDING + _ROUNDING_RATE * undithered).clamp_max(_MOST_ROUNDING),
        0,
    )
