"""All that a log's transform needs and that depends on the times of its rows alone."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.errors import InputError
from torchheat.records.drive import Drive
from torchheat.records.transform import from_rest, transform_matrix
from torchheat.records.window import Window

LEAST_ROWS = 12  # fewer cannot carry six orders and show their noise besides
_MOST_ROWS = 4096  # a denser log is averaged down: its rows then add nothing but time
_KINK_SAMPLES = 16  # within a group of rows: enough for the mean of a √t


class Sampling:
    """Rows at the times `elapsed` since the heating's start.

    Each sensor is read `skew`, (sensor,) or (row, sensor), after its row's time.

    Attributes:
        group: how many rows are averaged into one.
        time: (row,) those means' times since the window's origin.
        known: (row, sensor) the kinks in them.
        flux, exact: the series of the heaters' fluxes and of the kinks.
    """

    def __init__(
        self, drive: Drive, window: Window, elapsed: np.ndarray, skew: np.ndarray | None = None
    ) -> None:
        self.window = window
        self.group, self._rows = _rows_to_use(elapsed + window.lead, window)
        read = elapsed[:, None] + (0 if skew is None else skew)
        read = read[self._rows].reshape(-1, self.group, read.shape[1])
        self.time = elapsed[self._rows].reshape(-1, self.group).mean(1) + window.lead
        own = read.mean(1).T + window.lead
        parts = [_matrices(np.ascontiguousarray(time).tobytes(), window) for time in own]
        self._times, self._matrices = own, np.stack([matrix for matrix, _ in parts])
        self.whitener = parts[0][1]
        self.known = np.zeros((len(self.time), len(drive.along)))
        self.flux = self.exact = np.zeros((window.stored, len(drive.along)))
        if drive.heated:
            # A group's mean holds the kink's mean, which is not its value at the mean time.
            count = min(self.group, _KINK_SAMPLES)
            within = read[:, ((np.arange(count) + 0.5) * self.group / count).astype(int)]
            within += read.mean(1, keepdims=True) - within.mean(1, keepdims=True)
            for moments in within.swapaxes(0, 1):
                self.known += drive.kinks(moments) / count
            self.flux, self.exact = drive.series(window)

    def means(self, values: Tensor) -> Tensor:
        """(batch, row, sensor) as logged, at the rows of `time`."""
        values = values[:, self._rows]
        if self.group == 1:
            return values
        values = values.nan_to_num(torch.nan, torch.nan, torch.nan)
        return values.unflatten(1, (-1, self.group)).nanmean(2)

    def coefficients(self, values: Tensor, *, offsets: bool = True) -> Tensor:
        """(batch, order, sensor) from such means, by default with their `offsets` taken out."""
        matrices = self._matrices
        if not offsets:
            matrices = np.stack([from_rest(time, self.window) for time in self._times])
        if len(matrices) == 1:
            return placed(matrices[0], values) @ values
        return torch.einsum("sor,brs->bos", placed(matrices, values), values)


@lru_cache(maxsize=64)
def _matrices(time: bytes, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The transform and the whitener, which many files and sensors have in common."""
    matrix, factor = transform_matrix(np.frombuffer(time), window)
    return matrix, np.linalg.inv(factor)


def _rows_to_use(time: np.ndarray, window: Window) -> tuple[int, slice]:
    """How many rows to average into one, and the whole groups of them that the window needs."""
    early, start, end = np.searchsorted(time, [-window.span, 0, window.span], side="right").tolist()
    if end - start < LEAST_ROWS:
        raise InputError(
            f"only {end - start} rows lie in the {min(window.span, max(time[-1], 0)):.3g} s after "
            f"the heating starts, and {LEAST_ROWS} are needed; check the time's unit and `on`"
        )
    group = -(-(end - start) // _MOST_ROWS)
    early = max(min(early, start - 1), start - group * _MOST_ROWS, 0)
    return group, slice(
        start - (start - early) // group * group, start + (end - start) // group * group
    )
