"""References that share no code with torchheat."""

import numpy as np
from scipy import special


def taylor(function, orders, radius=0.7, count=256):
    """The first Taylor coefficients of an analytic function of z, along the first axis."""
    values = function(radius * np.exp(2j * np.pi * np.arange(count) / count))
    scale = radius ** np.arange(orders) * count
    return (np.fft.fft(values, axis=0)[:orders].T / scale).T.real


def annulus(k, inner, mode, *, cooling=None, loss=0.0, at=1.0):
    """u at radius `at` where Δu = k² u, for the flux cos(mode · angle) on the unit circle."""
    x = k * inner
    if cooling is None:
        ratio = special.iv(mode, x) / special.kv(mode, x)
    else:
        ratio = (k * special.ivp(mode, x) - cooling * special.iv(mode, x)) / (
            k * special.kvp(mode, x) - cooling * special.kv(mode, x)
        )

    def value(r):
        return special.iv(mode, k * r) - ratio * special.kv(mode, k * r)

    slope = k * (special.ivp(mode, k) - ratio * special.kvp(mode, k))
    return value(at) / (slope + loss * value(1.0))
