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
_OF_THE_THICKNESS, _OF_A_CELL = 0.85, 0.7  # the deepest and the shallowest cover, at the most
_OF_THE_VIEW = 0.4  # the largest radius: a wider template could not be told from the lamp
_PADDING = 1.4  # of the view, so that a template does not wrap round to its other side
_RADII = (0.6, 1.3, 2.8, 6.0)  # over the cover
_DEGREE, _ACCURACY = 3, Accuracy(9, 1.3, most_rings=16)  # a template needs only a few per cent
_PROFILE = 48  # points along a template's radius
_ERROR_CELLS = 30.0  # about how many cells share one error of the model
_BLIND = 1e-4  # of a template's energy: with less on usable cells, its match is only rounding
_GROWTH = 2.5  # the contrast goes as this power of the radius, between the area and the volume
_MOST_PEAKS = 32  # four times the most defects
_STRONGEST = 1.5  # a template may be so much too faint; beyond that a larger one should match
_LEAST_AMPLITUDE = 0.05  # of the smallest templates: a weaker match is no defect of any size


@dataclass(frozen=True)
class Candidate:
    """A plain shape, and how many standard deviations it stands out by."""

    shape: Shape
    z_score: float


class Templates:
    """Round defects under an even lamp, as they show in the ratios of a scene's components."""

    def __init__(self, backdrop: Backdrop) -> None:
        scene = self.scene = backdrop.scene
        like, self.size = scene.rise, tuple(scene.noise.usable.shape)
        self.padded = [16 * math.ceil(_PADDING * length / 16) for length in self.size]
        view = scene.cell * min(self.size)
        deepest = min(_OF_THE_THICKNESS * scene.thickness, _DEEPEST)
        shallowest = min(max(_OF_A_CELL * scene.cell, scene.timing.frame**0.5), deepest / 2)
        count = 1 + math.ceil(math.log(deepest / shallowest, _COVER_RATIO))
        self.covers = np.geomspace(shallowest, deepest, count)
        self.shapes = [
            plain_shape(0, 0, cover, cover * ratio, scene.thickness)
            for cover in self.covers
            for ratio in _RADII
            if cover * ratio < _OF_THE_VIEW * view or ratio == _RADII[0]
        ]
        farthest = max(shape.radius for shape in self.shapes) + _ACCURACY.reach
        radii = farthest * np.linspace(0, 1, _PROFILE) ** 2
        profiles, rings = _profiles(backdrop, self.shapes, radii), self._rings(radii)
        self._spectra = torch.tensordot(profiles, rings, 1)
        self._energies = torch.tensordot(profiles.square().sum(1), rings, 1)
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
        energy = energy.clamp_min(_BLIND * energy.amax((1, 2), keepdim=True))
        amplitude = (match / energy).clamp(0, _STRONGEST)
        fall = amplitude * (2 * match - amplitude * energy) / self._excess
        best, which = (fall * (amplitude > _LEAST_AMPLITUDE)).max(0)
        peaks = (best == max_pool2d(best[None], 5, 1, 2)[0]) & (best > CLEAR**2)
        found = []
        for row, column in peaks.nonzero()[best[peaks].argsort(descending=True)][
            :_MOST_PEAKS
        ].tolist():
            index = int(which[row, column])
            template, share = self.shapes[index], float(amplitude[index, row, column])
            x, y = (column + 0.5) * self.scene.cell, (row + 0.5) * self.scene.cell
            radius = template.radius * share ** (1 / _GROWTH)
            shape = plain_shape(x, y, template.cover, radius, self.scene.thickness)
            found.append(Candidate(shape, float(best[row, column]) ** 0.5))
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
            return float(self.covers[-1])
        return float(np.interp(0, -margin[last : last + 2], self.covers[last : last + 2]))

    def _rings(self, radii: np.ndarray) -> Tensor:
        """(radius, y, x) the spectra of the rings from which a round image is interpolated."""
        like = self.scene.rise
        y, x = (np.arange(length // 2 + 1) for length in self.padded)
        place = np.interp(np.hypot(y[:, None], x) * self.scene.cell, radii, np.arange(len(radii)))
        steps = torch.arange(len(radii), device=like.device)[:, None, None]
        quadrant = (1 - (placed(place, like) - steps).abs()).clamp_min(0)
        quadrant[-1] = 0  # nothing lies beyond the last radius
        # The images are even, so a quadrant and cosines give their Fourier transform.
        along_y, along_x = (
            placed(np.cos(np.pi * np.outer(q, n) / n[-1]) * np.where(n % n[-1], 2, 1), like)
            for q, n in ((np.arange(self.padded[0]), y), (x, x))
        )
        return along_y @ (quadrant @ along_x.T)

    def _image(self, spectra: Tensor) -> Tensor:
        return irfft2(spectra, self.padded)[:, : self.size[0], : self.size[1]]


def _profiles(backdrop: Backdrop, shapes: list[Shape], radii: np.ndarray) -> Tensor:
    """(shape, component − 1, radius): what each adds to the ratios. One solve serves each kind."""
    scene, response, like = backdrop.scene, backdrop.response, backdrop.scene.rise
    slab, points = Slab(scene.thickness, 0), placed(np.c_[radii, 0 * radii], like)
    incident = Incident.under(Lamp.even(), slab, scene.orders, like)
    series = like.new_empty(len(shapes), scene.orders, len(radii))
    for pit in {shape.pit for shape in shapes}:
        rows = [i for i, shape in enumerate(shapes) if shape.pit == pit]
        numbers = placed(np.stack([shapes[i].numbers for i in rows]), like)
        walls = [shapes[rows[0]].wall(numbers, slab.thickness, _DEGREE)]
        series[rows] = contrast(walls, incident, plan_for(walls, slab, _ACCURACY), [points])[0][
            ..., 0
        ]
    maps = {cover: response.series(cover)[0] for cover in {shape.cover for shape in shapes}}
    scale = response.even[0, 0]
    own = placed(np.stack([maps[shape.cover] for shape in shapes]) / scale, like) @ series
    even = placed(response.even[0, 1:, None] / scale, like)
    return (own[:, 1:] - even * own[:, :1]) / (1 + own[:, :1])


def plain_shape(x: float, y: float, cover: float, radius: float, thickness: float) -> Shape:
    """A void of the usual flattening where there is room for one, and a pit otherwise."""
    pit = bool(cover + 2 * radius * math.exp(USUAL_FLATTENING) > thickness)
    return Shape.plain(pit, x, y, cover, radius)
