"""The film in bins, against which sets of defects are fitted and compared."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.bins import Bins
from torchheat.fitting.linear import factorised, forwards
from torchheat.plate.backdrop import Backdrop
from torchheat.plate.effort import Effort
from torchheat.plate.forward.incident import Incident
from torchheat.plate.shape import Shape
from torchheat.plate.slab import Slab

_LARGEST_BIN = 8  # cells; the lamp's shortest sine must still be resolved
_LEAST_ACROSS = 8  # of those across the view, for the same reason
_FINEST_BIN = 1 / 7  # of a defect's radius: smaller bins add time and no knowledge
_BLURRED = 0.7  # the contrast's detail outside a defect, over the distance from it
_NEAR = 2.0  # times its radius and cover: how far a rough guess of a defect may be from the truth
_STRAY = 4.0  # times the noise's variance, in the mean over a bin's components: chance gives less
_IDLE = 1e-3  # a correction whose whole prior changes the cost by less is left out
_LOSS_STEP = 1e-3  # the walls' slab has its loss rounded to this, so that its tables are shared


class Stage:
    """Bins that suit the given shapes, and the backdrop's corrections integrated out of them."""

    def __init__(self, backdrop: Backdrop, shapes: Sequence[Shape], effort: Effort) -> None:
        scene = self.scene = backdrop.scene
        self.backdrop, self.effort = backdrop, effort
        self.slab = Slab(scene.thickness, round(backdrop.numbers[3] / _LOSS_STEP) * _LOSS_STEP)
        self.orders = scene.orders - effort.fewer_orders
        usable = scene.noise.usable
        largest = min(_LARGEST_BIN, 2 ** int(np.log2(max(usable.shape) / _LEAST_ACROSS)))
        wanted, near = self._around(shapes)
        bins = self.bins = Bins.graded(wanted, largest, usable)
        # With each cell's own gain, a bin's model is the very mean that its data are.
        self.gain = scene.data[0] / (backdrop.sound[0] * (1 + backdrop.relative[0]))
        self.data, self.sound = bins.sums(scene.data), bins.sums(self.gain * backdrop.sound)
        even = backdrop.response.even
        self.sound_slopes = placed(even[1:] / even[0, 0], self.data)
        cells = bins.sums(usable.to(scene.data))
        contrast = bins.sums(backdrop.residual + backdrop.relative[1:] * scene.data[0])
        variance = cells * scene.noise.long_range
        # What no shape is near enough to explain must not drag the timing or the lamp.
        stray = bins.sums(backdrop.residual * placed(~near, usable)).square().sum(0)
        stray = (stray - _STRAY * len(contrast) * variance).clamp_min(0)
        self.sd = (variance + stray + effort.error**2 * contrast.square().sum(0)).sqrt()
        self.values = (len(self.data) - 1) * len(cells)

        columns = backdrop.columns(bins, self.gain) / self.sd[:, None]
        weight = columns.square().sum(0) * backdrop.shapes.square().sum(1) * backdrop.variance
        busy = weight > _IDLE
        self._columns, self._shapes = columns[:, busy], backdrop.shapes[busy]
        gram = self._columns.T @ self._columns * (self._shapes @ self._shapes.T)
        self._factor = factorised(gram, backdrop.variance[busy].reciprocal())

    @cached_property
    def incident(self) -> Incident:
        # With the scene's orders, all stages share one table.
        whole = Incident.under(self.backdrop.lamp, self.slab, self.scene.orders, self.scene.rise)
        return replace(whole, table=whole.table[..., : self.orders].contiguous())

    def gram(self, model: Tensor, slopes: Tensor) -> Tensor:
        """The normal equations of a model (component, bin) with derivatives (…, unknown)."""
        ratio = model[1:] / model[0]
        scale = (self.data[0] / model[0] / self.sd)[:, None]
        residual = (self.data[0] * ratio - self.data[1:]) / self.sd
        joined = torch.cat(
            [(slopes[1:] - ratio[..., None] * slopes[0]) * scale, residual[..., None]], -1
        )
        pull = (self._columns.T @ joined * self._shapes.T[..., None]).sum(0)
        explained, flat = forwards(self._factor, pull), joined.flatten(0, 1)
        return flat.T @ flat - explained.T @ explained

    def _around(self, shapes: Sequence[Shape]) -> tuple[np.ndarray, np.ndarray]:
        """(y, x) the largest bin, in cells, that loses little detail; and where a shape is near."""
        cell, size = self.scene.cell, tuple(self.scene.noise.usable.shape)
        y, x = (np.indices(size) + 0.5) * cell
        wanted, near = np.full(size, float(_LARGEST_BIN)), np.zeros(size, bool)
        for shape in shapes:
            reach = shape.radius * np.exp(np.hypot(shape["stretch"], shape["skew"]))
            outside = (np.hypot(x - shape["x"], y - shape["y"]) - reach).clip(0)
            detail = np.hypot(max(shape.cover, _FINEST_BIN * shape.radius), _BLURRED * outside)
            # Sizes are powers of two, and rounding down would halve them on average.
            wanted = np.minimum(wanted, 2**0.5 * self.effort.bin * detail / cell)
            near |= outside < _NEAR * (shape.radius + shape.cover)
        return wanted, near
