"""From a batch of logs on one clock to Laguerre data with their noise."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import Batch
from torchheat.bench.heating import heating_series, kinks
from torchheat.errors import InputError
from torchheat.records.data import Data
from torchheat.records.measured_flux import with_measured_flux
from torchheat.records.screening import frozen, last_digit, rounding_noise, screen
from torchheat.records.transform import transform_matrix
from torchheat.records.window import Window
from torchheat.series.kernel import Kernel
from torchheat.setups.experiment import diffusion_time, specimen_of
from torchheat.setups.setup import Setup

LEAST_ROWS = 12
_MOST_ROWS = 4096
_MODEL_ERROR = 8e-6  # of the peak, over all rows together: no noise counts as less
_LONGEST_HOLE = 0.5  # of 1 / κ


@dataclass(frozen=True)
class Findings(Batch):
    """What preparing each log brought to light.

    Attributes:
        noise: (batch,) of one reading.
        level: (batch,) the noise that is counted, which is no less than the model's own error.
        missing, spikes: (batch, sensor) counts of readings.
        lost: (batch, sensor) too much of it is missing to use it.
        frozen: (batch, sensor) it is dead or stuck.
        flux_lost: (batch, sensor) too much of its flux is missing.
        rise: (batch,) the largest change of a typical sensor, over the noise.
    """

    noise: Tensor
    level: Tensor
    missing: Tensor
    spikes: Tensor
    lost: Tensor
    frozen: Tensor
    flux_lost: Tensor
    rise: Tensor


def prepare(
    setup: Setup,
    window: Window,
    clock: np.ndarray,
    blocks: Iterable[tuple[Tensor, Tensor | None]],
    noise: float | None,
) -> tuple[Data, Findings]:
    """Transform blocks of (batch, row, sensor) temperatures and fluxes, all logged at `clock`.

    `noise` overrides the level that is found in them.
    """
    sampling = _Sampling(setup, window, clock - setup.start)
    data, findings = zip(*(sampling.transform(*block, noise) for block in blocks), strict=True)
    return Data.join(data), Findings.join(findings)


class _Sampling:
    """All that depends on the times of the rows alone."""

    def __init__(self, setup: Setup, window: Window, time: np.ndarray) -> None:
        self.setup, self.window = setup, window
        _check_reach(setup, window, time)
        self.group, self.rows = _rows_to_use(time, window)
        self.time = time[self.rows].reshape(-1, self.group).mean(1)
        self.matrix, factor = transform_matrix(self.time, window)
        self.whitener = np.linalg.inv(factor)
        self.known = np.zeros((len(self.time), len(setup.sensors)))
        self.flux = self.exact = np.zeros((window.stored, len(setup.sensors)))
        if setup.heaters:
            # A group's mean holds the kink's mean, which is not its value at the mean time.
            count = min(self.group, 16)
            picks = ((np.arange(count) + 0.5) * self.group / count).astype(int)
            within = time[self.rows].reshape(-1, self.group)[:, picks]
            within += self.time[:, None] - within.mean(1, keepdims=True)
            for moments in within.T:
                self.known += kinks(setup, moments + setup.start) / count
            self.flux, self.exact = heating_series(setup, window)
        self.longest_hole = max(_LONGEST_HOLE / window.kappa, 6 * np.median(np.diff(self.time)))
        rough = 4 if setup.outline.rounding else 1
        self.floor = _MODEL_ERROR * rough * np.sqrt((self.time > 0).sum())

    def transform(
        self, temperature: Tensor, flux: Tensor | None, noise: float | None
    ) -> tuple[Data, Findings]:
        readings = _means(temperature[:, self.rows], self.group)
        # Without their offsets the readings fit float32, which halves the time to screen them.
        rise = (readings - readings[:, :1].nan_to_num(0, 0, 0)).float()
        known, tensor = rise.new_tensor(self.known), readings.new_tensor
        found = screen(self.time, rise.sub_(known - known[0]))
        stride = max(1, len(known) // 64)
        peak = (found.values[:, ::stride] - found.values[:, :1] + known[::stride] - known[0]).abs()
        peak, found = (
            peak.amax(1).quantile(0.75, 1).to(readings),
            found.cast(readings.dtype, rise.device),
        )
        coefficients = tensor(self.matrix) @ found.values + tensor(self.exact)
        digit = last_digit(readings[:, ::stride])
        sigma = torch.maximum(found.noise, rounding_noise(digit, found.scatter))
        if noise is not None:
            sigma = torch.full_like(peak, noise / self.group**0.5)
        level = torch.maximum(sigma, peak * self.floor).clamp_min(1e-12)
        lost = found.hole > self.longest_hole
        stuck = (
            frozen(
                readings[:, ::stride], level, digit < found.scatter, specimen_of(self.setup).sensors
            )
            & ~lost
        )
        data = Data(
            temperature=coefficients,
            flux=tensor(self.flux).expand(len(rise), -1, -1),
            whitener=tensor(self.whitener) / level[:, None, None],
            weight=found.weight * ~(lost | stuck),
        )
        spikes, flux_lost = found.spikes, torch.zeros_like(lost)
        if flux is None:
            data = replace(
                data, kink=tensor(self.exact - self.matrix @ self.known).expand_as(coefficients)
            )
        else:
            measured = screen(self.time, _means(flux[:, self.rows], self.group).clone())
            spikes, flux_lost = spikes + measured.spikes, measured.hole > 2 * self.longest_hole
            data = with_measured_flux(self.setup, self.window, self.time, measured, data)
        noises = sigma * self.group**0.5
        return data, Findings(
            noises,
            level * self.group**0.5,
            found.missing,
            spikes,
            lost,
            stuck,
            flux_lost,
            peak / level,
        )


def _check_reach(setup: Setup, window: Window, time: np.ndarray) -> None:
    """Refuse a record whose heat stays in a skin too thin for any grid on the surface."""
    gamma = (window.kappa * diffusion_time(setup)) ** 0.5
    if not specimen_of(setup).resolves(Kernel(gamma, 1.0, window.orders).wavenumber):
        depth = (setup.diffusivity * min(time[-1], window.span)) ** 0.5
        raise InputError(
            f"it is too short for this part: the heat gets only about {1000 * depth:.3g} mm deep; "
            "log for longer, or check the time's unit and the diffusivity"
        )


def _rows_to_use(time: np.ndarray, window: Window) -> tuple[int, slice]:
    """How many rows to average into one, and the whole groups of them that the window needs."""
    early, start, end = np.searchsorted(time, [-window.span, 0, window.span], side="right").tolist()
    if end - start < LEAST_ROWS:
        raise InputError(
            f"only {end - start} rows lie in the {min(window.span, max(time[-1], 0)):.3g} "
            "s after the "
            f"heating starts, and {LEAST_ROWS} are needed; check the time's unit and `on`"
        )
    group = -(-(end - start) // _MOST_ROWS)
    early = max(min(early, start - 1), start - group * _MOST_ROWS, 0)
    return group, slice(
        start - (start - early) // group * group, start + (end - start) // group * group
    )


def _means(values: Tensor, group: int) -> Tensor:
    if group == 1:
        return values
    return values.nan_to_num(torch.nan, torch.nan, torch.nan).unflatten(1, (-1, group)).nanmean(2)
