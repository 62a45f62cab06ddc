"""Smoothing a closed curve of evenly spaced complex points, and crowding nodes into its bends."""

from functools import lru_cache
from typing import Any

import numpy as np

from torchheat.section.geometry import polygon

SAMPLES = 2048  # at even parameters: several on each rounded corner
_ONLY_NOISE = 2.5  # standard deviations of the noise, above which a wiggle is the part's own
# The scales at which the curvature crowds the nodes, as shares of the perimeter: from a rounded
# corner's to that of a bend which even spacing resolves.
_FINEST_SCALE, _COARSEST_SCALE, _SCALES = 4e-4, 0.04, 8
_SPREAD = 1.5  # of a scale: how far the crowding reaches beyond its bend
_BEND_WEIGHT = 0.25  # with `_SCALES` of them, the density is about the curvature at a sharp bend
_EVENNESS = 0.004  # of the period: the speed is smoothed so much, or it would need nodes itself


def periodic(at: np.ndarray, places: np.ndarray, values: np.ndarray, period: float = 1) -> Any:
    """`np.interp` with a period, for places that are already in order within it."""
    places = np.concatenate([places[-1:] - period, places, places[:1] + period])
    return np.interp(at % period, places, np.concatenate([values[-1:], values, values[:1]]))


def blurred(values: np.ndarray, width: float | tuple[float, ...]) -> np.ndarray:
    """A periodic Gaussian mean, its width a share of the period. Several widths give a row each."""
    spectrum = np.fft.fft(values) * _gaussians(values.shape[-1], width)
    return np.fft.ifft(spectrum, out=spectrum)


@lru_cache(maxsize=24)
def _gaussians(count: int, width: float | tuple[float, ...]) -> np.ndarray:
    mode = np.fft.fftfreq(count, 1 / count)
    return np.exp(-2 * (np.pi * np.array(width)[..., None] * mode) ** 2)


def denoised(points: np.ndarray, noise: float, width: float) -> np.ndarray:
    """Smooth away wiggles as small as the noise, which would add surface, and keep the rest."""
    detail = points - blurred(points, width)
    detail -= blurred(detail, width)
    noise_only = np.exp(
        -((blurred(np.abs(detail) ** 2, width).real / (_ONLY_NOISE * noise) ** 2) ** 3)
    )
    return polygon.evenly_spaced(points - detail * blurred(noise_only, width / 4).real, len(points))


def graded(points: np.ndarray, finest: float) -> np.ndarray:
    """Shares of the perimeter at even steps of a parameter that crowds nodes towards bends.

    The density follows the curvature seen at every scale, so the spacing grows geometrically
    away from a corner.
    """
    edge = polygon.rolled(points, -1) - points
    curvature = np.angle(edge / polygon.rolled(edge, 1)) * len(points) / (2 * np.pi)
    scales = np.geomspace(max(finest, _FINEST_SCALE), _COARSEST_SCALE, _SCALES)
    squares = blurred(blurred(curvature, tuple(scales)).real ** 2, tuple(_SPREAD * scales)).real
    density = (1 + _BEND_WEIGHT * sum(squares**2)) ** (1 / 4)
    parameter = (np.cumsum(density) - density / 2) / density.sum()
    log_speed = periodic(np.arange(SAMPLES) / SAMPLES, parameter, -np.log(density))
    speed = np.exp(blurred(log_speed, _EVENNESS).real)
    steps = speed + polygon.rolled(speed, -1)
    along = (np.cumsum(steps) - steps) / steps.sum()
    # Blurring shifts the slow stretches off their bends a little; pull them back smoothly.
    wanted = np.interp(np.arange(SAMPLES) / SAMPLES, np.r_[0, parameter, 1], _cells(len(points)))
    along += speed * blurred((wanted - along) / speed, _EVENNESS).real
    return along - along[0]


def _cells(count: int) -> np.ndarray:
    return np.r_[0, (np.arange(count) + 0.5) / count, 1]
