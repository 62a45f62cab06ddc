"""The pattern of the heating on the face."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Lamp:
    """Σ amplitude · cos(q_x x + phase_x) cos(q_y y + phase_y), over its modes.

    Attributes:
        waves: (mode, 2) the wavenumbers q_x and q_y.
        phases: (mode, 2).
        amplitude: (mode,).
    """

    waves: np.ndarray
    phases: np.ndarray
    amplitude: np.ndarray

    @classmethod
    def even(cls) -> "Lamp":
        return cls(np.zeros((1, 2)), np.zeros((1, 2)), np.ones(1))

    @property
    def wavenumber(self) -> np.ndarray:
        return np.hypot(*self.waves.T)

    def along(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """(position, mode): the modes' factors along x (axis 0) or y."""
        return np.cos(positions[:, None] * self.waves[:, axis] + self.phases[:, axis])
