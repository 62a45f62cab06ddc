"""The temperature of a plate's face in time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.camera.draw import CameraBench
from torchheat.bench.camera.timing import in_units, sampled
from torchheat.errors import InputError
from torchheat.plate.forward.incident import Incident
from torchheat.plate.forward.model import contrast
from torchheat.plate.forward.plan import Accuracy, Box, plan_for
from torchheat.plate.from_mesh import harmonics_of
from torchheat.plate.sampling import Sampling
from torchheat.plate.slab import THINNEST, Slab
from torchheat.plate.stated import Stated
from torchheat.plate.validity import gap
from torchheat.plate.wall import Wall
from torchheat.series.contour import Contour
from torchheat.series.root import continuation

Mesh = tuple[np.ndarray, np.ndarray]  # vertices in metres, and faces

# These keep a contrast to about 1e-3 of its peak, and are finer than any stage of a fit.
_SPAN, _ORDERS, _SPACING = 20.0, 13, 0.45  # κ times the duration; of the series; over the cover
_ACCURACY = Accuracy(reach=20, spacing=0.65, spare_points=1)
_DEGREES = 13, 23  # for a round defect, and for the widest over its cover


def face_rise(
    plate: Stated, meshes: Sequence[Mesh], elapsed: np.ndarray, bench: CameraBench, like: Tensor
) -> Tensor:
    """(frame, row, column) in K, at times since the stated start of the heating."""
    kappa = _SPAN / elapsed[-1]
    unit = math.sqrt(plate.diffusivity * bench.diffusivity / kappa)
    slab = Slab(plate.thickness / unit, plate.surface_loss * bench.loss / plate.conductivity * unit)
    lamp, cell = replace(bench.lamp, waves=bench.lamp.waves * unit), plate.pixel / unit
    schedules = in_units([heater.schedule() for heater in plate.heaters], plate.start, kappa)
    contour = Contour.until(_SPAN)
    weights = sampled(schedules, contour, (elapsed - bench.delay) * kappa)
    weights *= unit / plate.conductivity / (1 + contour.frequency * bench.lag * kappa)
    decay = np.sqrt(contour.frequency[:, None] + lamp.wavenumber**2)
    curves = placed((weights @ slab.field(decay)[0]).real * lamp.amplitude, like)
    along_y, along_x = (
        placed(lamp.along(axis, (np.arange(count) + 0.5) * cell), like)
        for axis, count in zip((1, 0), bench.gain.shape, strict=True)
    )
    rise = (curves[:, None] * along_y) @ along_x.T
    if not meshes:
        return rise
    if slab.thickness < THINNEST:
        raise InputError("duration: heat crosses this plate thousands of times in it; shorten it")
    walls = _walls(meshes, plate.thickness, unit, like)
    boxes = [Box.around(wall) for wall in walls]
    samplings = [
        Sampling.over(b, bench.gain.shape, cell, _SPACING, _ACCURACY.reach, like) for b in boxes
    ]
    incident = Incident.under(lamp, slab, _ORDERS, like)
    shares = contrast(
        walls, incident, plan_for(walls, slab, _ACCURACY), [s.points for s in samplings]
    )
    # One wall's share may hold heat that another, shallower one has sent to it.
    cover = min(box.low[2] for box in boxes)
    to_frames = placed(
        (weights @ continuation(np.sqrt(contour.frequency), _ORDERS, cover)).real, like
    )
    for sampling, share in zip(samplings, shares, strict=True):
        rise += torch.tensordot(to_frames, sampling.image(share[0, ..., 0]), 1)
    return rise


def _walls(meshes: Sequence[Mesh], thickness: float, unit: float, like: Tensor) -> list[Wall]:
    walls = []
    for number, (vertices, faces) in enumerate(meshes, 1):
        wide = np.ptp(vertices[:, :2], axis=0).max() / 2 / max(vertices[:, 2].min(), 1e-300)
        degree = int(min(_DEGREES[0] + 2 * (wide // 2), _DEGREES[1]))
        try:
            coefficients, pit = harmonics_of(vertices / unit, faces, thickness / unit, degree)
        except InputError as error:
            raise InputError(f"defect {number}: {error}") from None
        walls.append(Wall(placed(coefficients, like)[None], pit))
    for (i, one), (j, other) in permutations(enumerate(walls, 1), 2):
        if gap(one, other) <= 0:
            raise InputError(f"defects {min(i, j)} and {max(i, j)} overlap; join them in one mesh")
    return walls
