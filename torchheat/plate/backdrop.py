"""The sound plate behind the defects: its lamp, its timing, and what the film shows beyond them."""

import math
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
_DARKEST = 1e-3  # of its mean: where no cell warms the lamp is extrapolated, and must stay above 0
_FREE = -2  # among the priors: the largest, and the roughest but one
_OUTLYING = 3.0  # times the usual block's residual: beyond it a block holds an unmodelled defect


@dataclass(frozen=True, eq=False)
class Backdrop:
    """The sound plate, given the timing's numbers and the defects' contrast.

    Attributes:
        relative: (component, y, x) the defects' contrast, over component 0 of the sound plate.
        sound: (component, y, x).
        shapes: (column, component) and `variance` (column,): the corrections that remain free.
            The lamp's modes come first, then a curve common to all cells for each component.
        roughest: the variance if the lamp were as rough as it can well be.
        residual: (component − 1, y, x) the film less the model and those corrections.
        common: the size of that common curve, over the sound plate's.
        tied: the residual if the lamp is just what the cells' warmth shows. A wide defect that
            the corrections have taken up stands out here, but so does a stain.
    """

    scene: Scene
    numbers: np.ndarray
    relative: Tensor
    lamp: Lamp
    sound: Tensor
    shapes: Tensor
    variance: Tensor
    roughest: Tensor
    residual: Tensor
    common: float
    tied: Tensor

    @cached_property
    def response(self) -> Response:
        return Response(self.scene, self.numbers)

    def columns(self, bins: Bins, gain: Tensor) -> Tensor:
        """(bin, column): the corrections' factors in space, to go with `shapes`."""
        return _columns(self.scene, bins, gain)


def backdrop_of(
    scene: Scene, numbers: np.ndarray, relative: Tensor, leeway: float = math.inf
) -> Backdrop:
    """`leeway` bounds the common curve's variance, or a wrong timing would excuse itself."""
    data, pattern, usable = scene.data, scene.pattern, scene.noise.usable.to(scene.data)
    weights = scene.transform @ scene.timing.weights(numbers)
    curves = placed((weights @ scene.sound(numbers, pattern.modes.wavenumber)).real.T, data)
    even, modes, count = curves[0] / curves[0, 0], len(curves), len(data) - 1
    size = 2 ** max(0, int(np.log2(max(usable.shape) / _BLOCKS_ACROSS)))
    bins = Bins.even(size, scene.noise.usable)
    cells, columns = bins.sums(usable), _columns(scene, bins, usable)
    model = even[:, None, None] + relative
    residual, warmed = data[1:] - data[0] * model[1:] / model[0], data[0] / model[0]
    level = warmed.sum() / usable.sum() / curves[0, 0]
    spectra = pattern.spectra * level**2

    # The lamp as the curves' shapes show it, which no stain or lens can change.
    eye = torch.eye(count, dtype=data.dtype, device=data.device)
    shapes = torch.cat([curves[:, 1:] - curves[:, :1] * even[1:], eye])
    left, warmth = bins.sums(residual), bins.sums(data[0])
    usual = (left / warmth).quantile(0.5, 1)
    common = usual.square().mean().clamp(COMMON_ERROR**2, leeway)
    priors = torch.cat([spectra * uneven**2 for uneven in scene.uneven])
    priors = torch.cat([priors, common.expand(len(priors), count)], 1)
    noise, odd = cells * scene.noise.long_range, (left - usual[:, None] * warmth).square().sum(0)
    # A free lamp tells which blocks to shun: at first they include the lamp's own extremes.
    free = priors[_FREE][None]
    for tried in (free, free, priors):
        sd = _shunning(odd, noise)
        if tried is priors or not torch.equal(sd, noise.sqrt()):
            design = columns / sd[:, None]
            pull = ((left / sd) @ design * shapes.T).sum(0)
            variance, found = most_likely(design.T @ design * (shapes @ shapes.T), pull, tried)
            odd = (left - (shapes.T * found) @ columns.T).square().sum(0)

    # The lamp as the cells' warmth shows it. Where a curve's shape is off, so is its size.
    total = bins.sums(warmed)
    scatter = (bins.sums(warmed.square()) * cells / total.square() - 1).clamp_min(0) / cells
    noise = total.square() * (scatter.quantile(0.5) + _PATCHY**2) + _SHUNNED**2 * odd
    design, priors = columns[:, :modes] * curves[:, 0], spectra * scene.uneven[-1] ** 2
    priors[:, 0], sd = level**2, noise.sqrt()
    # The smoothest lamp comes first: a stain stands out from it, where a rough one would follow it.
    for tried in (priors[:1], priors, priors):
        scaled = design / sd[:, None]
        amplitude = most_likely(scaled.T @ scaled, scaled.T @ (total / sd), tried)[1]
        last, sd = sd, _shunning((total - design @ amplitude).square(), noise)
        if tried is priors and torch.equal(sd, last):
            break
    sound = pattern.image(amplitude * curves[:, 0]).clamp_min(_DARKEST * level * curves[0, 0])

    correction = pattern.image(found[:modes] * shapes[:modes].T) / sound * warmed
    tied = residual - pattern.image(amplitude * shapes[:modes].T) / sound * warmed
    return Backdrop(
        tied=tied - (bins.sums(tied) / warmth).quantile(0.5, 1)[:, None, None] * data[0],
        scene=scene,
        numbers=numbers,
        relative=relative,
        lamp=replace(pattern.modes, amplitude=amplitude.cpu().numpy()),
        sound=even[:, None, None] * sound,
        shapes=shapes,
        variance=variance,
        roughest=variance.maximum(free[0]),
        residual=residual - correction - found[modes:, None, None] * data[0],
        common=float(found[modes:].norm()),
    )


def _shunning(squares: Tensor, noise: Tensor) -> Tensor:
    """Each block's standard deviation, raised where its residual is far beyond the usual."""
    usual = (squares / noise).quantile(0.5).clamp_min(1)
    return (noise + _SHUNNED**2 * (squares - _OUTLYING**2 * usual * noise).clamp_min(0)).sqrt()


def _columns(scene: Scene, bins: Bins, gain: Tensor) -> Tensor:
    common = bins.sums(scene.data[0])[:, None].expand(-1, len(scene.data) - 1)
    return torch.cat([scene.pattern.binned(bins, gain), common], 1)
