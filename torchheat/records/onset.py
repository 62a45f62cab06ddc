"""When the heating starts, judged from a log itself."""

import numpy as np

from torchheat.bench.heating import kinks
from torchheat.errors import InputError
from torchheat.setups.setup import Setup

_CANDIDATES = 40  # for each sampling step
_AS_GOOD = 16.0  # the rise in the squared residual, in variances, that still counts as a tie


def find_onset(
    setup: Setup, time: np.ndarray, temperature: np.ndarray, flux: np.ndarray | None
) -> float:
    """The time, on the log's own clock, at which the heating starts."""
    level = _mean_change(temperature if flux is None else flux)
    time, level = time[np.isfinite(level)], level[np.isfinite(level)]
    if len(time) < 12:
        raise InputError(f"only {len(time)} rows hold readings")
    noise = max(float(np.median(np.abs(np.diff(level, 3)))) / 3.02, 1e-5 * np.ptp(level))
    steady = np.median(np.lib.stride_tricks.sliding_window_view(np.abs(level), 5), 1)
    if steady.max() <= 12 * noise:
        raise InputError("its time stamps do not say when the heating starts, and no rise shows it")
    risen = int(np.argmax(steady > max(8 * noise, 0.05 * steady.max()))) + 2
    if flux is not None:  # any moment before the flux begins will do
        quiet = np.flatnonzero(np.abs(level[:risen]) < 2 * noise)
        return float(time[quiet[-1] if len(quiet) else 0])
    end = max(risen + 8, int(np.argmax(steady > 0.2 * steady.max())))
    stride = max(1, end // 400)
    return _fitted(setup, time[:end:stride], level[:end:stride], risen // stride, noise)


def _mean_change(values: np.ndarray) -> np.ndarray:
    known = np.ma.masked_invalid(values)
    known = known - np.ma.median(known, 0)
    level = known.mean(1).filled(np.nan)
    # Between sensors that differ, a missing reading would show as a step.
    if np.ma.is_masked(known):
        rows = np.arange(len(values))
        columns = [np.interp(rows, rows[~c.mask], c.compressed()) for c in known.T if c.count()]
        level = np.mean(columns, 0) if columns else level
    return level - level[0]


def _fitted(setup: Setup, time: np.ndarray, level: np.ndarray, risen: int, noise: float) -> float:
    """Slide the heaters' first response along the rows. Round answers win if they fit as well."""
    step = float(np.median(np.diff(time)))
    elapsed = np.linspace(0, 1, 512) ** 2 * (np.ptp(time) + 2 * step)
    response = kinks(setup, setup.start + elapsed).mean(1)

    def costs(onsets: np.ndarray) -> np.ndarray:
        root = np.sqrt(np.maximum(time - onsets[:, None], 0) / elapsed[-1])
        shape = np.interp(root, np.sqrt(elapsed / elapsed[-1]), response)
        design = np.stack([np.ones_like(shape), shape, shape * root**2], -1)
        fitted = design @ (np.linalg.pinv(design) @ level[:, None])
        return np.square(fitted[..., 0] - level).sum(1)

    rows = np.r_[time[0] - step, time[: risen + 1]]
    near = rows[costs(rows).argmin()]
    fine = near + step * np.linspace(-1, 1, 2 * _CANDIDATES + 1)
    fine_costs = costs(fine)
    tie = fine_costs.min() + _AS_GOOD * max(noise**2, fine_costs.min() / len(time))
    for onset in (setup.start, near):
        if abs(onset - near) <= step and costs(np.array([onset]))[0] <= tie:
            return float(onset)
    finer = fine[fine_costs.argmin()] + step / _CANDIDATES * np.linspace(-1, 1, _CANDIDATES)
    return float(finer[costs(finer).argmin()])
