"""Where a film's residual looks like a defect: matched filters of plain ones at many depths."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn.functional import max_pool2d

from torchheat.batch import placed
from torchheat.bench.camera.lamp import Lamp
from torchheat.plate.backdrop import Backdrop
from torchheat.plate.forward.incident import Incident
from torchheat.plate.forward.model import contrast
from torchheat.plate.forward.plan import Accuracy, plan_for
from torchheat.plate.shape import USUAL_FLATTENING, Shape
from torchheat.plate.slab import Slab

CLEAR = 6.0  # standard deviations: chance gives about 4.5 among all places and templates
_COVER_RATIO = 1.55  # between templates; a descent bridges more than this
_DEEPEST = 4.5  # about how far heat diffuses in the window; nothing deeper leaves a trace
_RADII = (0.6, 1.3, 2.8, 6.0)  # over the cover
_TEMPLATE = Accuracy(10, 1.2), 5  # and the degree: good to a few per cent
_PROFILE = 40  # points along a template's radius
_ERROR_CELLS = 30.0  # about how many cells share one error of the model
_STRONGEST = 1.5  # a template may be so much too faint; beyond that a larger one should match
_LEAST_AMPLITUDE = 0.05  # of the smallest templates: a weaker match is no defect of any size


@dataclass(frozen=True)
class Candidate:
    """A plain shape, how many standard deviations it stands out by, and its share of a template."""

    shape: Shape
    z_score: float
    amplitude: float


class Templates:
    """Round defects under an even lamp, as they show in the ratios of a scene's components."""

    def __init__(self, backdrop: Backdrop) -> None:
        scene = self.scene = backdrop.scene
        like, self.size = scene.rise, tuple(scene.noise.usable.shape)
        self.padded = [16 * math.ceil(1.4 * length / 16) for length in self.size]
        view = scene.cell * min(self.size)
        deepest = min(0.85 * scene.thickness, _DEEPEST)
        shallowest = min(max(0.7 * scene.cell, scene.timing.frame**0.5), deepest / 2)
        count = 1 + math.ceil(math.log(deepest / shallowest, _COVER_RATIO))
        self.covers = np.geomspace(shallowest, deepest, count)
        self.shapes = [
            plain_shape(0, 0, cover, cover * ratio, scene.thickness)
            for cover in self.covers
            for ratio in _RADII
            if cover * ratio < 0.4 * view or ratio == _RADII[0]
        ]
        slab = Slab(scene.thickness, 0)
        incident = Incident.under(Lamp.even(), slab, scene.orders, like)
        response = backdrop.response
        even = placed(response.even[0] / response.even[0, 0], like)
        y, x = (np.fft.fftfreq(length, 1 / length) * scene.cell for length in self.padded)
        distance, images = np.hypot(y[:, None], x), []
        for shape in self.shapes:
            wall = shape.wall(placed(shape.numbers, like)[None], slab.thickness, _TEMPLATE[1])
            last = shape.radius + _TEMPLATE[0].reach
            radii = last * np.linspace(0, 1, _PROFILE) ** 2
            plan = plan_for([wall], slab, _TEMPLATE[0])
            points = placed(np.c_[radii, 0 * radii], like)
            series = placed(response.series(shape.cover)[0] / response.even[0, 0], like)
            own = series @ contrast([wall], incident, plan, [points])[0][0, ..., 0]
            profile = (own[1:] - even[1:, None] * own[0]) / (1 + own[0])
            place = placed(np.sqrt(distance / last).clip(0, 1 - 1e-6) * (_PROFILE - 1), like)
            index = place.long()
            images.append(torch.lerp(profile[:, index], profile[:, index + 1], place - index))
        stacked = torch.stack(images)
        self._spectra = rfft2(stacked).real
        self._energies = rfft2(stacked.square().sum(1)).real
        # Noise that neighbours share weighs more on a wide template than on a narrow one.
        noise = rfft2(scene.noise.images.to(like), self.padded).abs().square().mean(0)
        power = self._spectra.square().sum(1)
        excess = (power * noise).sum((1, 2)) / power.sum((1, 2)) / scene.noise.usable.sum()
        self._excess = excess.clamp_min(1)[:, None, None]

    def candidates(self, backdrop: Backdrop, error: float) -> list[Candidate]:
        """The residual's peaks, best first. The model may be wrong by `error` of its contrast."""
        warmed, like = self.scene.data[0], self.scene.rise
        modelled = (backdrop.relative[1:] * warmed).square().sum(0)
        # A model's error is smooth, so it does not average out over a template's cells.
        weight = warmed / (1 + _ERROR_CELLS * error**2 * modelled)
        signal = rfft2((weight * backdrop.residual).to(like), self.padded)
        match = self._image((self._spectra * signal).sum(1))
        energy = self._image(self._energies * rfft2((weight * warmed).to(like), self.padded))
        energy = energy.clamp_min(1e-4 * energy.amax((1, 2), keepdim=True))
        amplitude = (match / energy).clamp(0, _STRONGEST)
        fall = amplitude * (2 * match - amplitude * energy) / self._excess
        best, which = (fall * (amplitude > _LEAST_AMPLITUDE)).max(0)
        peaks = (best == max_pool2d(best[None], 5, 1, 2)[0]) & (best > CLEAR**2)
        found = []
        for row, column in peaks.nonzero()[best[peaks].argsort(descending=True)][:32].tolist():
            index = int(which[row, column])
            template, share = self.shapes[index], float(amplitude[index, row, column])
            x, y = (column + 0.5) * self.scene.cell, (row + 0.5) * self.scene.cell
            radius = template.radius * share**0.4  # the contrast goes as the area or the volume
            shape = plain_shape(x, y, template.cover, radius, self.scene.thickness)
            found.append(Candidate(shape, float(best[row, column]) ** 0.5, share))
        return found

    def depth_seen(self) -> float:
        """The greatest cover under which a defect about as wide as it is deep would be found."""
        warmed = self.scene.data[0][self.scene.noise.usable].median().to(self._excess)
        z_scores = warmed * (self._energies[:, 0, 0] / self._excess[:, 0, 0]).sqrt()
        smallest = [math.isclose(s.radius, _RADII[0] * s.cover) for s in self.shapes]
        margin = np.log(z_scores.cpu().double().numpy()[smallest] / (2 * CLEAR))
        if margin.max() < 0:
            return 0.0
        last = int(np.flatnonzero(margin >= 0)[-1])
        if last == len(margin) - 1:
            return math.inf if self.covers[-1] < _DEEPEST else _DEEPEST
        return float(np.interp(0, -margin[last : last + 2], self.covers[last : last + 2]))

    def _image(self, spectra: Tensor) -> Tensor:
        return irfft2(spectra, self.padded)[:, : self.size[0], : self.size[1]]


def plain_shape(x: float, y: float, cover: float, radius: float, thickness: float) -> Shape:
    """A void of the usual flattening where there is room for one, and a pit otherwise."""
    pit = cover + 2 * radius * math.exp(USUAL_FLATTENING) > thickness
    return Shape.plain(pit, x, y, cover, radius)
