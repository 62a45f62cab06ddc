"""The matched filters: plain defects of many depths and sizes."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from torchheat.batch import placed
from torchheat.bench.camera.lamp import Lamp
from torchheat.plate.backdrop import Backdrop
from torchheat.plate.forward.incident import Incident
from torchheat.plate.forward.model import contrast
from torchheat.plate.forward.plan import Accuracy, plan_for
from torchheat.plate.shape import USUAL_FLATTENING, Shape
from torchheat.plate.slab import Slab

_COVER_RATIO = 1.55  # between templates; a descent bridges more than this
_DEEPEST = 4.5  # about how far heat diffuses in the window; nothing deeper leaves a trace
_OF_THE_THICKNESS, _OF_A_CELL = 0.85, 0.7  # the deepest and the shallowest cover, at the most
_OF_THE_VIEW = 0.4  # the largest radius: a wider template could not be told from the lamp
_PADDING = 1.4  # of the view, so that a template does not wrap round to its other side
RADII = (0.6, 1.3, 2.8, 6.0)  # over the cover
_DEGREE, _ACCURACY = 3, Accuracy(9, 1.3, most_rings=12)  # a template needs only a few per cent
_ORDERS = 6  # likewise
_PROFILE = 40  # points along a template's radius


class Templates:
    """Round defects under an even lamp, as they show in the ratios of a scene's components.

    Attributes:
        spectra: (shape, component − 1, y, x) on the padded view; `energies` those of their squares.
        excess: (shape, 1, 1) the variance of each one's match, over that in white noise.
    """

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
            for ratio in RADII
            if cover * ratio < _OF_THE_VIEW * view or ratio == RADII[0]
        ]
        farthest = max(shape.radius for shape in self.shapes) + _ACCURACY.reach
        radii = farthest * np.linspace(0, 1, _PROFILE) ** 2
        profiles, rings = _profiles(backdrop, self.shapes, radii), self._rings(radii)
        self.spectra = torch.tensordot(profiles, rings, 1)
        self.energies = torch.tensordot(profiles.square().sum(1), rings, 1)
        # Noise that neighbours share weighs more on a wide template than on a narrow one.
        noise = (
            torch.view_as_real(rfft2(scene.noise.images.to(like), self.padded))
            .square()
            .mean(0)
            .sum(-1)
        )
        power = self.spectra.square().sum(1)
        excess = (power * noise).sum((1, 2)) / power.sum((1, 2)) / scene.noise.usable.sum()
        self.excess = excess.clamp_min(1)[:, None, None]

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

    def image(self, spectra: Tensor) -> Tensor:
        return irfft2(spectra, self.padded)[:, : self.size[0], : self.size[1]]


def _profiles(backdrop: Backdrop, shapes: list[Shape], radii: np.ndarray) -> Tensor:
    """(shape, component − 1, radius): what each adds to the ratios. One solve serves each kind."""
    scene, response, like = backdrop.scene, backdrop.response, backdrop.scene.rise
    slab, points = Slab(scene.thickness, 0), placed(np.c_[radii, 0 * radii], like)
    incident = Incident.under(Lamp.even(), slab, _ORDERS, like)
    series = like.new_empty(len(shapes), _ORDERS, len(radii))
    for pit in {shape.pit for shape in shapes}:
        rows = [i for i, shape in enumerate(shapes) if shape.pit == pit]
        numbers = placed(np.stack([shapes[i].numbers for i in rows]), like)
        walls = [shapes[rows[0]].wall(numbers, slab.thickness, _DEGREE)]
        series[rows] = contrast(walls, incident, plan_for(walls, slab, _ACCURACY), [points])[0][
            ..., 0
        ]
    maps = {
        cover: response.series(cover, _ORDERS)[0] for cover in {shape.cover for shape in shapes}
    }
    scale = response.even[0, 0]
    own = placed(np.stack([maps[shape.cover] for shape in shapes]) / scale, like) @ series
    even = placed(response.even[0, 1:, None] / scale, like)
    return (own[:, 1:] - even * own[:, :1]) / (1 + own[:, :1])


def plain_shape(x: float, y: float, cover: float, radius: float, thickness: float) -> Shape:
    """A void of the usual flattening where there is room for one, and a pit otherwise."""
    pit = bool(cover + 2 * radius * math.exp(USUAL_FLATTENING) > thickness)
    return Shape.plain(pit, x, y, cover, radius)
