"""The Laguerre series of a measured flux, and its errors."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchheat.records.data import Data
from torchheat.records.drive import Drive
from torchheat.records.sampling import Sampling
from torchheat.records.screening import Screened
from torchheat.records.transform import covariance_factor, from_rest
from torchheat.records.window import Window
from torchheat.series.laguerre import weights

_JUMPS = 8  # the most that are allowed for in one record
_MODEL_ERROR = 1e-3  # of the peak flux, for a reading: what lies between the sensors is a guess
_OFFSETS_SHOW = 6.0  # standard deviations of their mean square: noise alone never gets there
_SUDDEN = 5.0  # standard deviations between two rows, from which a change is a jump
# The errors that a jump at an unknown moment leaves, over those of one that is a whole row off:
# in the flux, and through its kink in the temperature. Both are a little above an even spread's.
_MOMENT, _KINK = 0.4, 0.15


def with_measured_flux(drive: Drive, sampling: Sampling, flux: Screened, data: Data) -> Data:
    """Add the flux to `data`."""
    time, window = sampling.time, sampling.window
    values, before = flux.values * drive.resistance, time < 0
    noise = torch.maximum(flux.noise * drive.resistance, _MODEL_ERROR * values.abs().amax((1, 2)))
    plain = from_rest(time, window)
    factors = [plain]
    subtract = torch.zeros_like(noise, dtype=torch.bool)
    if before.any():
        # Taking the gauges' offsets out adds noise, so it is done only where they show.
        offsets = values[:, : before.sum()].mean(1)
        chance = 1 + _OFFSETS_SHOW * (2 / values.shape[2]) ** 0.5
        subtract = offsets.square().mean(1) * before.sum().item() > chance * noise**2
        values = values - offsets[:, None] * subtract[:, None, None]
    factors.append(plain - np.outer(plain.sum(1), before) / max(1, before.sum()))
    spreads = values.new_tensor(np.stack([covariance_factor(f[: window.orders]) for f in factors]))
    flux_doubt, temperature_doubt = _jumps(drive, window, time, values, noise)
    return replace(
        data,
        flux=sampling.coefficients(values, offsets=False),
        flux_noise=spreads[subtract.long()] * noise[:, None, None],
        flux_doubt=flux_doubt,
        temperature_doubt=temperature_doubt,
    )


def _jumps(
    drive: Drive, window: Window, time: np.ndarray, values: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """The errors from jumps of the flux, which may lie anywhere between two samples."""
    first = int((time <= 0).sum())
    ends = np.r_[0, time[first:]]
    change = values[:, first:].diff(dim=1, prepend=torch.zeros_like(values[:, :1]))
    change = change - (change.roll(1, 1) + change.roll(-1, 1)) / 2
    size, row = change.square().mean(2).topk(_JUMPS, 1)
    sudden = size > _SUDDEN**2 * noise[:, None] ** 2
    jump = change.gather(1, row[..., None].expand(-1, -1, values.shape[2])) * sudden[..., None]
    width = values.new_tensor(np.diff(ends))[row]
    middle = window.kappa * (ends[1:] + ends[:-1]) / 2
    basis = values.new_tensor(window.kappa * weights(middle, window.orders))[row] * width[..., None]
    doubt = torch.einsum("bjo,bjs->bosj", basis, jump)
    kink = 2 * (width / (np.pi * drive.diffusion_time)).sqrt()
    return _MOMENT * doubt, _KINK * doubt * kink[:, None, None]
