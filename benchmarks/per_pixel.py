"""The usual rival: each pixel's history fitted by a plate of unknown thickness, in one dimension.

It is given every advantage: the true place of the least cover, the mean of the nine pixels there,
the true diffusivity, and whichever window of time comes closest to the truth.
"""

import numpy as np

from torchheat.bench.camera.timing import in_units, sampled
from torchheat.plate.slab import Slab
from torchheat.records.film import Film
from torchheat.series.contour import Contour
from torchheat.setups.plate import Plate

WINDOWS = (0.5, 0.75, 1, 1.5, 2, 3, 5, 8)  # in the time that heat takes to cross the cover
LEAST_FRAMES = 8


def cover_error(plate: Plate, film: Film, vertices: np.ndarray) -> float:
    """The relative error of the cover at the best window."""
    cover = vertices[:, 2].min()
    x, y = vertices[vertices[:, 2] < 1.01 * cover, :2].mean(0)  # the middle of a flat top
    row, column = int(y / plate.pixel), int(x / plate.pixel)
    history = np.asarray(film.temperature)[:, row - 1 : row + 2, column - 1 : column + 2]
    time, history = film.time - plate.start, history.astype(float).mean((1, 2))
    rise, time = history[time > 0] - history[time < 0].mean(), time[time > 0]
    contour, depths = Contour.until(time[-1]), cover * np.geomspace(0.3, 6, 600)
    schedules = in_units([heater.schedule() for heater in plate.heaters], plate.start, 1)
    decay, loss = np.sqrt(contour.frequency / plate.diffusivity), plate.surface_loss
    transfer = [Slab(depth, loss / plate.conductivity).field(decay)[0] for depth in depths]
    curves = (sampled(schedules, contour, time) @ np.transpose(transfer)).real
    errors = []
    for window in WINDOWS:
        count = max(LEAST_FRAMES, int((time <= window * cover**2 / plate.diffusivity).sum()))
        own = curves[:count] / np.linalg.norm(curves[:count], axis=0)  # the amplitude is free
        errors.append(depths[(rise[:count] @ own).argmax()] / cover - 1)
    return float(min(errors, key=abs))
