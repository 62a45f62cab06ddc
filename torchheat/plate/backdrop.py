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
from torchheat.fitting.prior import damped_step
from torchheat.plate.scene import Scene
from torchheat.series.root import continuation

_BLOCKS_ACROSS = 12  # at least, for the lamp: twice as many as its shortest sine has half-waves
_UNEVEN = 0.2  # the prior of the lamp's pattern, relative
_PATCHY = 0.003  # how much the emissivity of a plain surface differs from block to block
# How far the lamp may differ from the pattern in which the face appears to warm. With an even
# emissivity the two are one; a vignetting lens or a stain parts them.
_MISMATCHES = (0.003, 0.015, 0.08)
COMMON_ERROR = 1.5e-3  # of the curve that all cells share: a camera is no more linear than this
_OUTLYING = 3.0  # times the usual block's residual: beyond it a block holds an unmodelled defect
_DIFFERENCE = 1e-4  # of a standard deviation, for derivatives by the timing's numbers
_TIMING_STEPS = 8  # the lag's logarithm may have to move by several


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
    def maps(self) -> tuple[Tensor, Tensor]:
        """`timing_maps`, the even lamp's curve scaled so that its component 0 is 1."""
        even, series = (placed(part, self.sound) for part in timing_maps(self.scene, self.numbers))
        return even / even[0, 0], series

    def columns(self, bins: Bins, gain: Tensor) -> Tensor:
        """(bin, column): the corrections' factors in space, to go with `shapes`."""
        return _columns(self.scene, bins, gain)


def timing_maps(scene: Scene, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The even lamp's curve (1 + number, component), and the map from a series to components
    (1 + number, component, order): each with its derivatives by the timing's numbers.
    """
    steps = _DIFFERENCE * np.maximum(scene.timing.sd, _DIFFERENCE)
    maps = []
    for own in numbers + np.r_[np.zeros((1, len(steps))), np.diag(steps)]:
        series = continuation(scene.timing.root(own), scene.orders)
        transfer = np.c_[scene.sound(own, np.zeros(1)), series]
        maps.append((scene.transform @ (scene.timing.weights(own) @ transfer).real))
    stacked = np.stack(maps)
    stacked[1:] = (stacked[1:] - stacked[0]) / steps[:, None, None]
    return stacked[..., 0], stacked[..., 1:]


def first_timing(scene: Scene) -> np.ndarray:
    """The numbers that fit the median cell, which no defect moves much."""
    timing, data = scene.timing, scene.data[:, scene.noise.usable]
    usual = (data[1:] / data[0]).quantile(0.5, 1).cpu().numpy()
    numbers = timing.mean
    for _ in range(_TIMING_STEPS):
        even = timing_maps(scene, numbers)[0]
        ratio = even[0, 1:] / even[0, 0]
        slope = (even[1:, 1:] - even[1:, :1] * ratio) / even[0, 0] * timing.sd[:, None] / COMMON_ERROR
        pull = slope @ (ratio - usual) / COMMON_ERROR + (numbers - timing.mean) / timing.sd
        step = damped_step(*(torch.from_numpy(a[None]) for a in (slope @ slope.T, pull, 1 + 0 * pull)))
        move = step[0][0].numpy()
        numbers = allowed(numbers + timing.sd * move / max(1, abs(move).max() / 1.5))
        if abs(move).max() < 0.1:
            break
    return numbers


def allowed(numbers: np.ndarray) -> np.ndarray:
    """A face cannot gain heat from surroundings that are colder."""
    return np.r_[numbers[:3], max(numbers[3], 0)]


def backdrop_of(scene: Scene, numbers: np.ndarray, relative: Tensor) -> Backdrop:
    data, pattern, usable = scene.data, scene.pattern, scene.noise.usable.to(scene.data)
    weights = scene.transform @ scene.timing.weights(numbers)
    curves = placed((weights @ scene.sound(numbers, pattern.modes.wavenumber)).real.T, data)
    even = curves[0] / curves[0, 0]
    size = 2 ** max(0, int(np.log2(max(usable.shape) / _BLOCKS_ACROSS)))
    bins = Bins.even(size, scene.noise.usable)
    cells, columns = bins.sums(usable), _columns(scene, bins, usable)
    modes = len(curves)

    def excess(sound: Tensor) -> Tensor:
        model = sound / sound[0] + relative
        return data[1:] - data[0] * model[1:] / model[0]

    # The lamp, from how much the cells warm. Where the curve's shape is off, so is its size.
    warmed = data[0] / (1 + relative[0])
    total = bins.sums(warmed)
    scatter = (bins.sums(warmed.square()) * cells / total.square() - 1).clamp_min(0) / cells
    odd = bins.sums(excess(even[:, None, None])) / total
    odd = (odd - odd.quantile(0.5, 1, keepdim=True)).square().sum(0)
    sd = total * (scatter.quantile(0.5) + _PATCHY**2 + 4 * odd).sqrt()
    level = warmed.sum() / usable.sum() / curves[0, 0]
    design, spectra = columns[:, :modes] * curves[:, 0] / sd[:, None], pattern.spectra * level**2
    priors = torch.cat([spectra[:, :1] * 0 + level**2, spectra[:, 1:] * _UNEVEN**2], 1)
    amplitude = most_likely(design.T @ design, design.T @ (total / sd), priors)[1]
    sound = pattern.image(amplitude * curves.T)
    sound[0].clamp_(min=1e-3 * level * curves[0, 0])  # it is only extrapolated where none warms

    # What is left of the curves' shapes: a smooth correction of the lamp, and a common curve.
    residual, count = excess(sound), len(even) - 1
    left = bins.sums(residual)
    usual = (left / bins.sums(data[0])).quantile(0.5, 1)
    strength = (left - usual[:, None] * bins.sums(data[0])).square().mean(0) / cells
    outlying = (strength - _OUTLYING**2 * strength.quantile(0.5)).clamp_min(0)
    sd = (cells * (scene.noise.long_range + _OUTLYING**2 * outlying)).sqrt()
    eye = torch.eye(count, dtype=data.dtype, device=data.device)
    shapes = torch.cat([curves[:, 1:] - curves[:, :1] * even[1:], eye])
    common = usual.square().mean().clamp_min(COMMON_ERROR**2)
    priors = torch.cat([spectra * mismatch**2 for mismatch in _MISMATCHES])
    priors = torch.cat([priors, common.expand(len(priors), count)], 1)
    design = columns / sd[:, None]
    pull = ((left / sd) @ design * shapes.T).sum(0)
    variance, found = most_likely(design.T @ design * (shapes @ shapes.T), pull, priors)
    correction = pattern.image(found[:modes] * shapes[:modes].T) * usable
    residual = residual - correction - found[modes:, None, None] * data[0]
    lamp = replace(pattern.modes, amplitude=amplitude.cpu().numpy())
    return Backdrop(
        scene, numbers, relative, lamp, sound, shapes, variance, residual, float(usual.norm())
    )


def _columns(scene: Scene, bins: Bins, gain: Tensor) -> Tensor:
    common = bins.sums(scene.data[0])[:, None].expand(-1, len(scene.data) - 1)
    return torch.cat([scene.pattern.binned(bins, gain), common], 1)
