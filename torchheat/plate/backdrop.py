"""The sound plate behind the defects: its lamp, its timing, and what the film shows beyond them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.bins import Bins
from torchheat.bench.camera.lamp import Lamp
from torchheat.bench.camera.pattern import most_likely
from torchheat.plate.response import COMMON_ERROR, Response
from torchheat.plate.scene import Scene

_BLOCKS_ACROSS = 12  # at least, for the lamp: twice as many as its shortest sine has half-waves
_PATCHY = 0.003  # how much the emissivity of a plain surface differs from block to block
_SHUNNED = 5.0  # a defect's effect is alike in many blocks, so each must count for much less
_DARKEST = 1e-3
_OUTLYING = 3.0  # times the usual block's residual: beyond it a block holds an unmodelled defect


@dataclass(frozen=True, eq=False)
class Backdrop:
    """The sound plate, given the timing's numbers and the defects' contrast.

    Attributes:
        relative: (component, y, x) the defects' contrast, over component 0 of the sound plate.
        sound: (component, y, x).
        shapes: (column, component) and `variance` (column,): the corrections that remain free.
            The lamp's modes come first, then a curve common to all cells for each component.
        residual: (component − 1, y, x) the film less the model and those corrections.
        common: the size of that common curve, over the sound plate's.
    """

    scene: Scene
    numbers: np.ndarray
    relative: Tensor
    lamp: Lamp
    sound: Tensor
    shapes: Tensor
    variance: Tensor
    residual: Tensor
    common: float

    @cached_property
    def response(self) -> Response:
        return Response(self.scene, self.numbers)

    def columns(self, bins: Bins, gain: Tensor) -> Tensor:
        """(bin, column): the corrections' factors in space, to go with `shapes`."""
        return _columns(self.scene, bins, gain)


def backdrop_of(scene: Scene, numbers: np.ndarray, relative: Tensor) -> Backdrop:
    data, pattern, usable = scene.data, scene.pattern, scene.noise.usable.to(scene.data)
    weights = scene.transform @ scene.timing.weights(numbers)
    curves = placed((weights @ scene.sound(numbers, pattern.modes.wavenumber)).real.T, data)
    even = curves[0] / curves[0, 0]
    size = 2 ** max(0, int(np.log2(max(usable.shape) / _BLOCKS_ACROSS)))
    bins = Bins.even(size, scene.noise.usable)
    cells, columns = bins.sums(usable), _columns(scene, bins, usable)
    modes = len(curves)

    model = even[:, None, None] + relative
    residual, count = data[1:] - data[0] * model[1:] / model[0], len(even) - 1
    left, warmth = bins.sums(residual), bins.sums(data[0])
    usual = (left / warmth).quantile(0.5, 1)
    odd = (left / warmth - usual[:, None]).square().sum(0)
    outlying = (odd - _OUTLYING**2 * odd.quantile(0.5)).clamp_min(0)

    # The lamp, from how much the cells warm. Where the curve's shape is off, so is its size.
    warmed = data[0] / model[0]
    total = bins.sums(warmed)
    scatter = (bins.sums(warmed.square()) * cells / total.square() - 1).clamp_min(0) / cells
    sd = total * (scatter.quantile(0.5) + _PATCHY**2 + _SHUNNED**2 * odd).sqrt()
    level = warmed.sum() / usable.sum() / curves[0, 0]
    design, spectra = columns[:, :modes] * curves[:, 0] / sd[:, None], pattern.spectra * level**2
    priors = torch.cat([spectra[:, :1] * 0 + level**2, spectra[:, 1:] * scene.uneven[-1] ** 2], 1)
    amplitude = most_likely(design.T @ design, design.T @ (total / sd), priors)[1]
    # It is only extrapolated where no cell warms, and must stay positive there.
    sound = pattern.image(amplitude * curves[:, 0]).clamp_min(_DARKEST * level * curves[0, 0])

    # The curves' shapes tell of the lamp anew, since a stain or a lens also changes their size.
    sd = (cells * scene.noise.long_range + _SHUNNED**2 * outlying * warmth.square()).sqrt()
    eye = torch.eye(count, dtype=data.dtype, device=data.device)
    shapes = torch.cat([curves[:, 1:] - curves[:, :1] * even[1:], eye])
    common = usual.square().mean().clamp_min(COMMON_ERROR**2)
    priors = torch.cat([spectra * uneven**2 for uneven in scene.uneven])
    priors = torch.cat([priors, common.expand(len(priors), count)], 1)
    design = columns / sd[:, None]
    pull = ((left / sd) @ design * shapes.T).sum(0)
    variance, found = most_likely(design.T @ design * (shapes @ shapes.T), pull, priors)
    correction = pattern.image(found[:modes] * shapes[:modes].T) / sound * warmed
    residual = residual - correction - found[modes:, None, None] * data[0]
    sound = even[:, None, None] * sound
    lamp = replace(pattern.modes, amplitude=amplitude.cpu().numpy())
    return Backdrop(
        scene,
        numbers,
        relative,
        lamp,
        sound,
        shapes,
        variance,
        residual,
        float(found[modes:].norm()),
    )


def _columns(scene: Scene, bins: Bins, gain: Tensor) -> Tensor:
    common = bins.sums(scene.data[0])[:, None].expand(-1, len(scene.data) - 1)
    return torch.cat([scene.pattern.binned(bins, gain), common], 1)
