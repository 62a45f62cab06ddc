"""Does a fit with few flaws or none leave the trace of another?

A flaw far too faint to spoil the misfit can still move the wall. So each kind is looked for by its
own signature, less what the fitted parameters can imitate of it: a score test. The signatures come
from the readings themselves, and cost no solve.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.flaws.pattern import waves
from torchheat.bench.rig import Rig
from torchheat.fitting.linear import factorised, forwards
from torchheat.records.columns import Columns
from torchheat.records.data import Data
from torchheat.records.whitening import decouple, whiten
from torchheat.series.algebra import inverse_root, multiplier
from torchheat.series.laguerre import frequency, stretch

# A good bench gets there once in a thousand records, which then only take longer.
SUSPECT = 3.7
_BROAD_MODES = 4  # of the heating: finer ones look like the sensors' own gains
_DISTINCT = 1e-9  # of a signature's power: less that the fit cannot imitate is rounding


def suspicion(
    rig: Rig,
    gamma: float,
    data: Data,
    columns: Columns,
    step: Tensor,
    spread: Tensor,
    pace: Tensor | None,
) -> Tensor:
    """(batch,) the largest z-score of any kind of flaw.

    `step` and `spread` are the posterior's, and `pace` the fitted diffusivity's logarithm.
    """
    orders = data.whitener.shape[-1]
    shifts, rate, turn, broad, sideways = (
        placed(part, step) for part in _tables(rig, gamma, orders)
    )
    # The model's readings, since the measured ones share their noise with the residual.
    missed = torch.linalg.solve_triangular(data.whitener, columns.after(step), upper=False)
    if pace is None:
        readings = data.temperature[:, :orders] + missed
    else:
        readings = (
            stretch(data.temperature, pace, orders)[0] + missed * (pace / 2).exp()[:, None, None]
        )
    speed = rate @ readings
    # Any filter that all sensors share: lags, the clock, the heating, the material and the loss.
    groups = [(shifts @ readings[:, None]).movedim(1, -1), (speed * turn)[..., None]]
    if rig.heated:
        flux = data.flux[:, :orders] @ placed(rig.exposure.T, step)
        groups.append(torch.einsum("jnm,bms,sj->bnsj", broad, flux, sideways))
    white = whiten(data, torch.cat(groups, -1).contiguous())
    products, flat = columns.against(data, white), decouple(data, white)
    imitated, power = spread @ products[:, :-1], flat.mT @ flat
    overlap = products[:, -1:] + step[:, None] @ products[:, :-1]
    distinct = power - imitated.mT @ imitated
    floor = _DISTINCT * power.diagonal(dim1=1, dim2=2) + _DISTINCT
    scores, first = [], 0
    for group in groups:
        own = slice(first, first := first + group.shape[-1])
        half = forwards(factorised(distinct[:, own, own], floor[:, own]), overlap[..., own].mT)
        scores.append(_z_score(half.square().sum((1, 2)), group.shape[-1]))
    if data.coupling is None:
        scores += _each_sensor(rig, data, columns, step, spread, readings, speed)
    return torch.stack(scores).nan_to_num(0).amax(0)


def _each_sensor(
    rig: Rig,
    data: Data,
    columns: Columns,
    step: Tensor,
    spread: Tensor,
    readings: Tensor,
    speed: Tensor,
) -> list[Tensor]:
    """For the sensors' own gains, lags and places: the score of all, and that of the worst."""
    after, before = (placed(places, step) for places in _neighbours(rig))
    slope = readings[..., after] - readings[..., before]
    white = whiten(data, torch.stack([readings, speed, slope], -1)).permute(0, 2, 3, 1)
    products = white @ columns.dense(data).transpose(1, 2)  # (batch, sensor, kind, unknown + 1)
    jacobian = products[..., :-1].flatten(1, 2)
    overlap = products[..., -1].flatten(1) + (jacobian @ step[..., None])[..., 0]
    power = white.square().sum(-1).flatten(1)
    distinct = power - (jacobian @ spread.mT).square().sum(-1)
    squares = (overlap.square() / (distinct + _DISTINCT * (power + 1))).view(white.shape[:3])
    # Of so many, the largest square exceeds a single one's by about twice their logarithm.
    worst = (squares.amax((1, 2)) - 2 * np.log(squares[0].numel())).clamp_min(0).sqrt()
    return [*_z_score(squares.sum(1), rig.sensors).unbind(1), worst]


def _z_score(square_sum: Tensor, count: int) -> Tensor:
    """Of a χ² with `count` degrees of freedom, after Wilson and Hilferty."""
    variance = 2 / (9 * count)
    return ((square_sum / count) ** (1 / 3) - 1 + variance) / variance**0.5


@lru_cache(maxsize=64)
def _tables(rig: Rig, gamma: float, orders: int) -> tuple[np.ndarray, ...]:
    shifts = np.stack([np.eye(orders, k=-k) for k in range(orders)])
    # On a half-space, mode j of the flux warms the surface by 1 / √(s/α + j²).
    squares = [gamma**2 * frequency(1, orders) for _ in range(2 * _BROAD_MODES)]
    for column, square in enumerate(squares):
        square[0] += (column // 2 + 1) ** 2
    broad = np.stack([multiplier(inverse_root(square / square[0])) for square in squares])
    sideways = np.ascontiguousarray(waves(rig.along)[:, : 2 * _BROAD_MODES])
    turn = np.linspace(-1, 1, rig.sensors)
    return shifts, multiplier(frequency(1, orders)), turn, broad, sideways


def _neighbours(rig: Rig) -> list[np.ndarray]:
    order = np.argsort(rig.along)
    return [np.roll(order, shift)[np.argsort(order)] for shift in (-1, 1)]
