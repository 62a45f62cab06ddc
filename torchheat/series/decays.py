"""Sums of decaying exponentials, the form that every response of a conducting body has.

A decay at the rate λ has the transform 1 / (s + λ), and its state x follows dx/dt = q − λx.
"""

import numpy as np

_SERIES_BELOW = 1e-3  # of λt: under it the ramp's closed form cancels, and four terms are exact


def decay_series(rates: np.ndarray, kappa: float, theta: float, orders: int) -> np.ndarray:
    """(order, rate): the power series of 1 / (s + λ) at s = κ (1 + θz) / (1 − z)."""
    ratio = (rates - theta * kappa) / (rates + kappa)
    powers = ratio ** np.arange(orders - 1)[:, None]
    return np.r_[powers[:1], powers * (-(1 + theta) * kappa / (rates + kappa))] / (rates + kappa)


def inverse_root_amplitudes(rates: np.ndarray) -> np.ndarray:
    """Of 1 / √s = ∫ dλ / (π √λ (s + λ)), on the rate 0 followed by rates in a fixed ratio.

    The trapezoid rule in log λ converges exponentially. Each end takes the tail beyond it.
    """
    spacing = np.log(rates[2] / rates[1])
    amplitudes = spacing * np.sqrt(rates) / np.pi
    amplitudes[0] = amplitudes[1] / np.expm1(spacing / 2)
    amplitudes[-1] /= -np.expm1(-spacing / 2)
    return amplitudes


def driven(
    rates: np.ndarray, moments: np.ndarray, value: np.ndarray, slope: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """(time, rate, input): the states, from rest, under inputs that are linear between moments.

    `value` and `slope` are (moment, input), just after each moment. Each piece is integrated
    exactly and carried on, so a brief pulse is no small difference of large responses.
    """
    kept, step, ramp = _responses(rates, np.diff(moments))
    states = np.zeros((len(moments), len(rates), value.shape[1]))
    for i in range(len(moments) - 1):
        states[i + 1] = kept[i] * states[i] + step[i] * value[i] + ramp[i] * slope[i]
    piece = (np.searchsorted(moments, time) - 1).clip(0)
    kept, step, ramp = _responses(rates, (time - moments[piece]).clip(0))
    return kept * states[piece] + step * value[piece, None] + ramp * slope[piece, None]


def _responses(rates: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each (time, rate, 1): what is left of a unit state, and the states of a step and a ramp."""
    time = elapsed[:, None, None]
    x = time * rates[:, None]
    safe = np.maximum(x, _SERIES_BELOW)
    series = 1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120))
    ramp = np.where(x < _SERIES_BELOW, series, (np.expm1(-safe) + safe) / safe**2)
    step = np.where(x < _SERIES_BELOW, 1 - x * series, -np.expm1(-safe) / safe)
    return np.exp(-x), step * time, ramp * time**2
