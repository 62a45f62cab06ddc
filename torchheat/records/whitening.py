"""Turn residuals into independent numbers of unit variance."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.records.data import Data
from torchheat.series.algebra import convolve

_MOST_CHANNELS = 64  # with more sensors, their full covariance would cost more than the fit
_SMOOTH_MODES = 24  # are then kept: a cavity's signature has none finer
_ROUNDING = 32  # units in the last place, added to the diagonal: keeps it definite in float32


def whiten(data: Data, values: Float[Tensor, "batch order sensor column"]) -> Tensor:
    """Whiten each sensor's own noise."""
    white = (data.whitener @ values.flatten(2)).view(values.shape)
    return white.mul_(data.weight[:, None, :, None])


def decouple(data: Data, white: Float[Tensor, "batch order sensor column"]) -> Tensor:
    """(batch, value, column): also whiten the noise that measured flux spreads over the sensors."""
    if data.coupling is None or data.channels is None:
        return white.flatten(1, 2)
    projected = (data.channels[:, None] @ white).flatten(1, 2)
    return torch.linalg.solve_triangular(data.coupling, projected, upper=False)


def value_count(data: Data) -> Tensor:
    """(batch,) how many numbers the misfit sums."""
    sensors = (data.weight > 0).sum(-1)
    if data.channels is not None:
        sensors = sensors.clamp_max(data.channels.shape[1])
    return (sensors * data.whitener.shape[-1]).to(data.weight.dtype)


def with_flux_noise(
    sensors: np.ndarray, data: Data, transfer: Float[Tensor, "batch order sensor pattern"]
) -> Data:
    """Count the measured flux's errors, which reach the temperatures through `transfer`.

    `sensors` are their places around the surface, from 0 to 2π.
    """
    assert data.flux_noise is not None
    orders = transfer.shape[1]
    channels = transfer.new_tensor(_channels(sensors)).expand(len(data), -1, -1)
    scaled = channels * data.weight[:, None]
    seen = scaled[:, None] @ transfer
    lag = np.subtract.outer(np.arange(orders), np.arange(orders))
    delays = transfer.new_tensor(lag == np.arange(orders)[:, None, None])
    mixing = (
        data.whitener[:, None] @ delays @ data.flux_noise[:, None]
    )  # for each order of transfer
    covariance = torch.einsum(
        "bklmn,bkclg->bmcng",
        torch.einsum("bkmj,blnj->bklmn", mixing, mixing),
        torch.einsum("bkcp,blgp->bkclg", seen, seen),
    ).reshape(len(data), orders * seen.shape[2], -1)
    if data.flux_doubt is not None and data.temperature_doubt is not None:
        doubts = torch.cat([convolve(transfer, data.flux_doubt), data.temperature_doubt], -1)
        doubts = (channels[:, None] @ whiten(data, doubts)).flatten(1, 2)
        covariance = covariance + doubts @ doubts.mT
    diagonal = covariance.diagonal(dim1=-2, dim2=-1)
    diagonal.mul_(1 + _ROUNDING * torch.finfo(diagonal.dtype).eps).add_(1)
    return replace(data, channels=channels, coupling=torch.linalg.cholesky_ex(covariance).L)


def _channels(sensors: np.ndarray) -> np.ndarray:
    """Orthonormal rows that keep what is smooth along the surface, where sensors are many."""
    count = len(sensors)
    if count <= _MOST_CHANNELS:
        return np.eye(count)
    waves = np.exp(1j * np.outer(sensors, np.arange(_SMOOTH_MODES))).view(float)
    return np.linalg.qr(np.delete(waves, 1, 1))[0].T
