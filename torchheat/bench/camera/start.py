"""When the heating starts, judged from the mean rise of the face."""

from collections.abc import Callable

import numpy as np

from torchheat.errors import InputError

_CLEAR_RISE = 12.0  # in the level's noise: a drift or chance gives less
_RISEN, _WELL_RISEN = 0.1, 0.5  # of the greatest rise; the curve is fitted up to the second
_ROWS_AFTER = 10  # at least so many are fitted, since a flash rises within one
_CANDIDATES = 40  # for each frame
_THIRD_DIFFERENCE = 3.02  # the median size of unit white noise's


def find_start(
    time: np.ndarray, level: np.ndarray, response: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Slide the sound plate's `response`, of the time since the start, along the first rows."""
    rise = abs(level - level[0])
    if rise.max() <= _CLEAR_RISE * np.median(abs(np.diff(level, 3))) / _THIRD_DIFFERENCE:
        raise InputError("the face does not warm in the course of the film")
    risen = int(np.argmax(rise > _RISEN * rise.max()))
    end = max(risen + _ROWS_AFTER, int(np.argmax(rise > _WELL_RISEN * rise.max())))
    step = time[risen] - time[risen - 1]
    time, level = time[:end], level[:end]
    # The curve is steepest at first, so that is where its table is finest.
    elapsed = np.linspace(0, 1, 600) ** 2 * (np.ptp(time) + 3 * step)
    table = response(elapsed)
    table = table / abs(table).max()

    def best(starts: np.ndarray) -> float:
        since = np.maximum(time - starts[:, None], 0)
        shape = np.interp(np.sqrt(since), np.sqrt(elapsed), table)
        design = np.stack([np.ones_like(shape), shape, shape * since / elapsed[-1]], -1)
        fitted = design @ (np.linalg.pinv(design) @ level[:, None])
        return float(starts[np.square(fitted[..., 0] - level).sum(1).argmin()])

    near = best(np.r_[time[0] - step, time[:risen], time[:risen] + step / 2])
    return best(near + step * np.linspace(-1.5, 1.5, 3 * _CANDIDATES + 1))
