"""The Laguerre transform of samples in time, as a matrix."""

import numpy as np

from torchheat.records.window import Window
from torchheat.series.laguerre import weights

_GAUSS = np.polynomial.legendre.leggauss(3)  # exact for a cubic times a parabola
_WIDE = 4  # usual steps: beside a gap, the cubic's outer nodes need be no farther off than this
_TAIL_FIT = 0.2  # of the record: long enough to average the noise, short enough to be a parabola
_HEAD_PIECES = 16  # before a late first row: each is shorter than the basis's waves
_TAIL_PIECES = 80  # of 1 / κ, past the last order's last wave: the weights are then below rounding
_UNKNOWN_OFFSET = 1e4  # variance, in readings' variances, of an offset that no row shows


def transform_matrix(time: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """(order, row) from readings to coefficients, and a factor of their unit-noise covariance.

    `time` counts from the start of the heating. The matrix subtracts each sensor's offset, the
    mean of the rows up to time 0, so the covariance counts that mean's error too.
    """
    before, matrix = time <= 0, from_rest(time, window)
    if before.any():
        matrix[:, before] = -matrix.sum(1, keepdims=True) / before.sum()
        spread = matrix
    else:
        constant = matrix.sum(1)
        matrix[:, 0] -= constant
        spread = np.c_[matrix, constant * _UNKNOWN_OFFSET**0.5]
    return matrix, covariance_factor(spread[: window.orders])


def covariance_factor(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular L with L Lᵀ = matrix matrixᵀ, without squaring the condition number."""
    return np.transpose(np.linalg.qr(matrix.T, mode="r"))


def from_rest(time: np.ndarray, window: Window) -> np.ndarray:
    """(order, row) for a signal that is 0 at time 0, whatever the rows until then read."""
    after = time > 0
    matrix = np.zeros((window.stored, len(time)))
    # A late first row has nothing to join it to time 0 but its own curve, carried backwards.
    if after.all():
        return _integrals(time, window, since=0)
    matrix[:, after] = _integrals(np.r_[0, time[after]], window, since=None)[:, 1:]
    return matrix


def _integrals(time: np.ndarray, window: Window, since: float | None) -> np.ndarray:
    """The weights integrated against piecewise cubics through the samples, and a fitted tail."""
    count, width = len(time), np.diff(time)
    interval = np.arange(count - 1)
    # Outer nodes that crowd an interval would amplify the noise in it.
    clear = np.minimum(width, _WIDE * np.median(width)) / 2
    left = np.searchsorted(time, time[:-1] - clear, side="right") - 1
    right = np.searchsorted(time, time[1:] + clear)
    left, right = np.where(left < 0, right + 1, left), np.where(right >= count, left - 1, right)
    nodes = np.stack([left, interval, interval + 1, right], 1)
    lacking = (nodes.min(1) < 0) | (nodes.max(1) >= count)
    nodes[lacking] = np.clip(interval[lacking] - 1, 0, count - 4)[:, None] + np.arange(4)

    pieces = np.ceil(np.minimum(width, window.span) * window.kappa * window.orders).astype(int)
    owner = np.repeat(interval, pieces)
    step = (np.minimum(width, window.span) / pieces)[owner]
    begin = time[owner] + step * (np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner])
    points, basis = _quadrature(begin, step, window)
    knots = time[nodes[owner]]
    matrix = np.zeros((count, window.stored))
    for k in range(4):
        others = np.delete(knots, k, 1)[:, None]
        cardinal = ((points[..., None] - others) / (knots[:, k, None, None] - others)).prod(-1)
        np.add.at(matrix, nodes[owner, k], np.einsum("pg,pgn->pn", cardinal, basis))

    if since is not None:
        step = np.full(_HEAD_PIECES, (time[0] - since) / _HEAD_PIECES)
        first = max(3, np.searchsorted(time, 2 * time[0]))
        matrix[:first] += _extrapolated(time[:first], since + np.cumsum(step) - step, step, window)
    step = np.full(2 * window.stored + _TAIL_PIECES, 1 / window.kappa)
    last = min(np.searchsorted(time, (1 - _TAIL_FIT) * time[-1]), count - 4)
    matrix[last:] += _extrapolated(time[last:], time[-1] + np.cumsum(step) - step, step, window)
    return matrix.T


def _extrapolated(
    time: np.ndarray, begin: np.ndarray, step: np.ndarray, window: Window
) -> np.ndarray:
    """(row, order): the integrals over pieces beyond the rows, of a parabola fitted to them."""
    points, basis = _quadrature(begin, step, window)
    fit = np.linalg.pinv(np.vander(time / time[-1] - 1, 3))
    beyond = np.vander(points.ravel() / time[-1] - 1, 3)
    return fit.T @ (beyond.T @ basis.reshape(-1, window.stored))


def _quadrature(
    begin: np.ndarray, step: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points on each piece, and there the basis times the rule's weights."""
    points = begin[:, None] + step[:, None] * (_GAUSS[0] + 1) / 2
    size = window.kappa * step[:, None] * _GAUSS[1] / 2
    return points, weights(window.kappa * points, window.stored) * size[..., None]
