"""A lamp's unknown pattern, as a smooth random field whose roughness the film decides.

The field is a sum of sines on a box that is larger than the view (Solin and Särkkä, 2020), with
a Gaussian spectrum. Each sine diffuses sideways at its own rate, so it has its own curve in time.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.bins import Bins
from torchheat.bench.camera.lamp import Lamp
from torchheat.fitting.linear import backwards, factorised, forwards, log_volume

_MARGIN = 0.4  # of the view's longer side, on each side: the sines must not be pinned in the view
_HALF_WAVES = 17  # across the box, of the shortest sine; a rougher lamp is taken for a defect
_LENGTHS = (
    0.5,
    0.33,
    0.22,
    0.15,
    0.1,
)  # candidate correlation lengths, over the view's longer side
_NEGLIGIBLE = 40.0  # the exponent at which the spectrum is cut, so that it has a reciprocal


@dataclass(frozen=True, eq=False)
class Pattern:
    """The modes of a view's lamp. Mode 0 is the even one.

    Attributes:
        modes: with amplitudes of 1.
        along_y, along_x: (cell, factor) the distinct factors of the modes at the cells.
        index: (mode,) where each mode lies among their products.
        spectra: (length, mode) the modes' variances in a field of unit variance.
    """

    modes: Lamp
    along_y: Tensor
    along_x: Tensor
    index: Tensor
    spectra: Tensor

    @classmethod
    def over(cls, shape: tuple[int, ...], cell: float, like: Tensor) -> "Pattern":
        view = np.array(shape[::-1]) * cell
        margin = _MARGIN * view.max()
        box = view + 2 * margin
        highest = np.pi * _HALF_WAVES / box.max()
        waves = [np.arange(int(highest * side / np.pi) + 1) * np.pi / side for side in box]
        phases = [np.where(q > 0, q * margin - np.pi / 2, 0) for q in waves]
        j, i = np.indices((len(waves[1]), len(waves[0]))).reshape(2, -1)
        kept = ((i > 0) == (j > 0)) & (np.hypot(waves[0][i], waves[1][j]) <= highest)
        i, j = i[kept], j[kept]
        modes = Lamp(
            np.c_[waves[0][i], waves[1][j]], np.c_[phases[0][i], phases[1][j]], 1.0 + 0 * i
        )
        length = np.array(_LENGTHS)[:, None] * view.max()
        exponent = np.minimum((length * modes.wavenumber) ** 2 / 2, _NEGLIGIBLE)
        spectra = 8 * np.pi * length**2 / box.prod() * np.exp(-exponent)
        along_x, along_y = (
            np.cos((np.arange(count)[:, None] + 0.5) * cell * q + phase)
            for count, q, phase in zip(shape[::-1], waves, phases, strict=True)
        )
        arrays = (along_y, along_x, np.flatnonzero(kept), spectra)
        return cls(modes, *(placed(array, like) for array in arrays))

    def image(self, amplitudes: Tensor) -> Tensor:
        """From (..., mode) to (..., y, x)."""
        sizes = self.along_y.shape[1], self.along_x.shape[1]
        table = amplitudes.new_zeros(*amplitudes.shape[:-1], sizes[0] * sizes[1])
        table[..., self.index] = amplitudes
        return self.along_y @ table.unflatten(-1, sizes) @ self.along_x.T

    def binned(self, bins: Bins, weight: Tensor) -> Tensor:
        """(bin, mode)."""
        return bins.products(weight, self.along_y, self.along_x)[:, self.index]


def most_likely(gram: Tensor, pull: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The prior (of candidate, unknown) with the best evidence, and the solution under it."""
    factor = factorised(gram, variances.reciprocal())
    half = forwards(factor, pull[:, None])
    evidence = half.square().sum((1, 2)) - log_volume(factor, variances.reciprocal())
    best = evidence.nan_to_num(-torch.inf, -torch.inf).argmax()
    return variances[best], backwards(factor[best], half[best])[:, 0]
