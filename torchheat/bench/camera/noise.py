"""A camera's noise, from the part of each pixel's history that no flow of heat could cause."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, normalize

from torchheat.batch import placed

_IMAGES = 24  # of pure noise: a pixel's variance is then known to 30 %, and the film's closely
_SIGNAL = 1e-5  # of the largest singular value: directions below it hold no signal above noise
_NOISY = 3.5  # times the usual variance; one good pixel in ten million exceeds it in 24 images
_FLOOR = 1e-3  # of the face's rise: the model is no more exact, however clean the film
_CORRELATED = 1.15  # a block's variance above this, over that of white noise, is no accident
_ALIKE = 1e-3  # under an even lamp the two flickers are one, and differ only by rounding
SIZES = (1, 2, 4, 8)  # of square blocks of cells


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one cell in one frame.

    Attributes:
        sd: in the film's unit; never below a floor.
        measured: the same without the floor.
        images: (image, y, x) samples of it over `sd`, and 0 in the cells that are left out.
        usable: (y, x) the cells that remain.
        excess: for each of `SIZES`, the variance of a block's mean over that of white noise.
    """

    sd: float
    measured: float
    images: Tensor
    usable: Tensor
    excess: dict[int, float]

    @property
    def long_range(self) -> float:
        """The factor on the variance of anything that is smooth over a few cells."""
        return max(self.excess.values())


def noise_of(
    rise: Tensor,
    counts: np.ndarray,
    signals: np.ndarray,
    amplitude: Tensor,
    usable: Tensor,
    stated: float | None,
) -> Noise:
    """`signals` (row, curve) span what heat can do; `amplitude` (y, x) is how much cells warm."""
    images = placed(_quiet(counts, signals), rise) @ rise.flatten(1)
    floor = _FLOOR * float((rise.flatten(1) @ usable.flatten().to(rise)).abs().max() / usable.sum())
    limit = 1 + (_NOISY - 1) * (_IMAGES / len(images)) ** 0.75  # fewer images scatter more
    for _ in range(2):  # flickering cells would spoil the first regression
        # A flicker of the lamp or of the whole detector is common to all cells, not noise in one.
        first = normalize((amplitude * usable).flatten(), dim=0)
        second = usable.flatten().to(first) - first * first.sum()
        common = torch.stack([first, normalize(second, dim=0, eps=_ALIKE)])
        images = images - images @ common.T @ common
        variance = images.square().mean(0).view_as(usable)
        usable = usable & (variance < limit * (variance[usable].median() + floor**2))
    measured = float(variance[usable].mean().sqrt())
    sd = stated or max(measured, floor)
    images = images.view(-1, *usable.shape) * usable / max(measured, floor)
    excess = {}
    for size in SIZES:
        sums, cells = (block_sums(part, size) for part in (images, usable[None].to(images)))
        ratio = float(sums.square().mean(0).sum() / cells.sum())
        excess[size] = ratio if ratio > _CORRELATED else 1.0
    return Noise(sd, measured, images, usable, excess)


def block_sums(images: Tensor, size: int) -> Tensor:
    """(image, y, x) summed over square blocks; the last may be partial."""
    return avg_pool2d(images, size, ceil_mode=True, divisor_override=1)


def _quiet(counts: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """(image, row): the slowest orthonormal patterns in time that are free of every signal.

    The slowest, since noise that lingers from frame to frame is stronger there, as in the data.
    """
    rows, weight = len(counts), np.sqrt(counts)
    signals = signals * weight[:, None]
    signals = signals / np.linalg.norm(signals, axis=0).clip(1e-300)
    directions, sizes, _ = np.linalg.svd(signals, full_matrices=False)
    rank = min(int((sizes > _SIGNAL * sizes[0]).sum()), 3 * rows // 4)
    free = np.linalg.qr(directions[:, :rank], mode="complete")[0][:, rank:]
    roughness = np.diff(free, axis=0)
    slowest = np.linalg.eigh(roughness.T @ roughness)[1][:, :_IMAGES]
    return (free @ slowest).T * weight
