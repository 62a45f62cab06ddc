"""The film less the sound plate, at the time when that shows most."""

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.noise import block_sums
from torchheat.plate.backdrop import Backdrop

_AVERAGED = 0.1  # of the time since the start: the contrast hardly changes within it
_BLOCK = 4  # cells: the time is chosen on blocks, so that noise does not choose it


def contrast_frame(backdrop: Backdrop) -> tuple[Tensor, float]:
    """(y, x) in the film's unit, and its time in seconds after the start of the heating."""
    scene, numbers = backdrop.scene, backdrop.numbers
    time, usable = scene.timing.moments.mean(1), scene.noise.usable
    curve = (scene.timing.weights(numbers) @ scene.sound(numbers, np.zeros(1))).real[:, 0]
    rest = time < 0 if time[0] < 0 else time == time[0]
    near = abs(time - time[time > 0, None]) <= _AVERAGED * time[time > 0, None]
    mixing = near / near.sum(1, keepdims=True) - rest / rest.sum()
    rise = torch.tensordot(placed(mixing, scene.rise), scene.rise, 1)
    warmed = scene.data[0] * scene.noise.sd / (1 + backdrop.relative[0])
    sound = placed(mixing @ curve / (scene.transform[0] @ curve), rise)[:, None, None]
    frames = (rise - sound * warmed.to(rise)) * usable
    clearest = int(block_sums(frames, _BLOCK).amax((1, 2)).argmax())
    frame = frames[clearest].masked_fill(~usable, torch.nan)
    return frame, float(time[time > 0][clearest] / scene.kappa)
