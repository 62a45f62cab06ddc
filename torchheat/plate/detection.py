"""Where a film's residual looks like a defect: matched filters of plain ones at many depths."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn.functional import max_pool2d, pad

from torchheat.batch import placed
from torchheat.fitting.linear import factorised, forwards
from torchheat.plate.backdrop import Backdrop
from torchheat.plate.effort import FINE
from torchheat.plate.shape import Shape
from torchheat.plate.stage import Stage
from torchheat.plate.templates import RADII, Templates, plain_shape

CLEAR = 6.0  # standard deviations: chance gives about 4.5 among all places and templates
_SURELY = 12.0  # what a defect needs to stay clear once it is fitted, whatever the noise does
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


def candidates(
    templates: Templates, backdrop: Backdrop, stage: Stage | None = None
) -> list[Candidate]:
    """The residual's peaks, best first.

    With a stage, a wide template is expected to have lost some of itself to the lamp's fit.
    """
    warmed, like = templates.scene.data[0], templates.scene.rise
    modelled = (backdrop.relative[1:] * warmed).square().sum(0)
    # A model's error is smooth, so it does not average out over a template's cells.
    weight = warmed / (1 + _ERROR_CELLS * FINE.error**2 * modelled)
    signal = rfft2((weight * backdrop.residual).to(like), templates.padded)
    real, imaginary = (
        (templates.spectra * part.contiguous()).sum(1) for part in (signal.real, signal.imag)
    )
    match = templates.image(torch.complex(real, imaginary))
    energy = templates.image(
        templates.energies * rfft2((weight * warmed).to(like), templates.padded)
    )
    energy = energy.clamp_min(_BLIND * energy.amax((1, 2), keepdim=True))
    if stage:
        whole, left = _told_apart(templates, stage, list(range(len(templates.shapes))))
        energy = energy * (left / whole).nan_to_num(1).clamp(_BLIND, 1).to(like)[:, None, None]
    amplitude = (match / energy).clamp(0, _STRONGEST)
    fall = amplitude * (2 * match - amplitude * energy) / templates.excess
    best, which = (fall * (amplitude > _LEAST_AMPLITUDE)).max(0)
    peaks = (best == max_pool2d(best[None], 5, 1, 2)[0]) & (best > CLEAR**2)
    found = []
    for row, column in peaks.nonzero()[best[peaks].argsort(descending=True)][:_MOST_PEAKS].tolist():
        index = int(which[row, column])
        template, share = templates.shapes[index], float(amplitude[index, row, column])
        x, y = (column + 0.5) * templates.scene.cell, (row + 0.5) * templates.scene.cell
        radius = template.radius * share ** (1 / _GROWTH)
        shape = plain_shape(x, y, template.cover, radius, templates.scene.thickness)
        found.append(Candidate(shape, float(best[row, column]) ** 0.5))
    return found


def _told_apart(templates: Templates, stage: Stage, chosen: list[int]) -> tuple[Tensor, Tensor]:
    """Each template's z-score squared in the middle of the view: as it is, and what is left
    of it that no other lamp or timing could have caused.
    """
    middle, count = [length // 2 for length in templates.size], len(chosen)
    images = irfft2(templates.spectra[chosen] + 0j, templates.padded).roll(middle, (2, 3))
    images = images[..., : templates.size[0], : templates.size[1]] * templates.scene.data[0].to(
        images
    )
    binned = stage.bins.sums(images).to(stage.data).permute(1, 2, 0)
    timing = stage.sound_slopes.T[:, None] * stage.sound[0, :, None]
    gram = stage.gram(stage.sound, torch.cat([pad(binned, (0, 0, 0, 0, 1, 0)), timing], -1))
    factor = factorised(gram[count:-1, count:-1], placed(templates.scene.timing.sd**-2, gram))
    left = gram.diagonal()[:count] - forwards(factor, gram[count:-1, :count]).square().sum(0)
    return (binned / stage.sd[:, None]).square().sum((0, 1)), left


def depth_seen(templates: Templates, backdrop: Backdrop) -> float:
    """The greatest cover under which a defect about as wide as it is deep would be found.

    Such a defect would pass in part for a rough lamp, so one is allowed for.
    """
    stage = Stage(replace(backdrop, variance=backdrop.roughest), [], FINE)
    smallest = [
        i for i, s in enumerate(templates.shapes) if math.isclose(s.radius / s.cover, RADII[0])
    ]
    margin = np.log(_told_apart(templates, stage, smallest)[1].cpu().numpy().clip(1) / _SURELY**2)
    if margin.max() < 0:
        return 0.0
    last = int(np.flatnonzero(margin >= 0)[-1])
    return float(np.interp(0, -margin[last : last + 2], templates.covers[last : last + 2]))
