"""A camera's bench drawn at random, for simulations. A size of 1 is a usual one."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.lamp import Lamp

_UNEVEN, _MODES = 0.1, 4  # the lamp's pattern: about so far from its mean, as so many cosines
_HALF_WAVES = 2.5  # the most that one of them has across the view
_POWER, _DULLNESS = 0.2, 0.1  # of the lamp, relative; and how far the emissivity is below 1
_GAIN, _OFFSET, _DEAD = 0.01, 0.05, 1e-3  # of each pixel: relative, in K, and as a chance
_SHARED = 0.2  # how much of its neighbours' noise a pixel takes
_DIFFUSIVITY, _LOSS = 0.03, 0.3  # how wrong the stated numbers are, relative
_CLOCK, _LAG = 0.3, 0.1  # in frames


@dataclass(frozen=True, eq=False)
class CameraBench:
    """How a simulated experiment differs from its setup.

    Attributes:
        lamp: wavenumbers in 1/m.
        diffusivity, loss: factors on the stated numbers.
        delay, lag: of the lamp, in seconds.
        gain, offset: (row, column), the emissivity included. A dead pixel has no gain.
    """

    lamp: Lamp
    diffusivity: float
    loss: float
    delay: float
    lag: float
    gain: np.ndarray
    offset: np.ndarray
    shared_noise: float

    @classmethod
    def drawn(
        cls,
        size: float,
        shape: tuple[int, int],
        pixel: float,
        frame: float,
        rng: np.random.Generator,
    ) -> "CameraBench":
        waves = rng.uniform(0, _HALF_WAVES * np.pi, (_MODES, 2)) / (np.array(shape[::-1]) * pixel)
        phases, weights = rng.uniform(0, 2 * np.pi, (_MODES, 2)), rng.uniform(0.5, 1, _MODES)
        # However large the flaws, the lamp must not cool any part of the face.
        weights *= np.tanh(2 * _UNEVEN * size) / weights.sum()
        power, diffusivity, loss = np.exp(size * rng.normal(0, [_POWER, _DIFFUSIVITY, _LOSS]))
        lamp = Lamp(np.r_[[[0, 0]], waves], np.r_[[[0, 0]], phases], power * np.r_[1, weights])
        gain = np.exp(size * rng.normal(-_DULLNESS, _GAIN, shape))
        return cls(
            lamp=lamp if size else Lamp.even(),
            diffusivity=float(diffusivity),
            loss=float(loss),
            delay=size * frame * rng.normal(0, _CLOCK),
            lag=size * frame * rng.exponential(_LAG),
            gain=gain * (rng.random(shape) >= size * _DEAD),
            offset=size * rng.normal(0, _OFFSET, shape),
            shared_noise=_SHARED * min(size, 2),
        )

    def filmed(self, rise: Tensor, noise: float, rng: np.random.Generator) -> Tensor:
        """What the camera makes of the face's rise (frame, row, column)."""
        film = torch.addcmul(placed(self.offset, rise), rise, placed(self.gain, rise))
        if not noise:
            return film
        frames, rows, columns = rise.shape
        white, share = (
            rng.standard_normal((frames, rows + 2, columns + 2), np.float32),
            self.shared_noise,
        )
        white = white[:, 1:-1] + share * (white[:, 2:] + white[:, :-2])
        white = white[..., 1:-1] + share * (white[..., 2:] + white[..., :-2])
        return film + placed(white * (self.gain > 0), rise) * (noise / (1 + 2 * share**2))
