"""From a transfer function back to time, by the trapezoid rule on a hyperbola.

The contour is of the kind that Weideman and Trefethen (2007) describe. It passes to the right of
the negative real axis, on which all of a conducting body's singularities lie.
"""

import math
from dataclasses import dataclass

import numpy as np

_ANGLE = math.pi / 4  # half-way between the imaginary axis and the singularities
_STEP = 0.2  # the error is about exp(−2π · 0.7 / step), 3e-10: a flash is a difference of steps
_REACH = 18.0  # in the contour's parameter; serves times down to a millionth of the longest


@dataclass(frozen=True, eq=False)
class Contour:
    """Complex frequencies s, and weights for which f(t) = Re Σ weight · e^{st} f̂(s)."""

    frequency: np.ndarray
    weight: np.ndarray

    @classmethod
    def until(cls, longest: float) -> "Contour":
        """One contour for all times up to `longest`, or a few times that."""
        angle = 1j * np.arange(_STEP / 2, _REACH, _STEP) - _ANGLE
        return cls((1 + np.sin(angle)) / longest, _STEP / np.pi * np.cos(angle) / longest)

    def step(self, elapsed: np.ndarray) -> np.ndarray:
        """Along a new last axis, the weights of a transfer function in its response to a step."""
        time = elapsed[..., None]
        return np.exp(time * self.frequency) * (self.weight / self.frequency) * (time > 0)

    def ramp(self, elapsed: np.ndarray) -> np.ndarray:
        return self.step(elapsed) / self.frequency
