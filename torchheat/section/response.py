"""Back to time: the sensors' temperatures under any heating.

The response to a step of each flux pattern is expanded once, in the basis θ = 1/2, and shifted
copies of it are added. Its first term, 2 √(τ/π), would converge slowly and is kept apart.
"""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.bench.heater import Schedule, superpose
from torchheat.section.forward.batches import pattern_responses
from torchheat.section.geometry.walls import POINTS, resampled
from torchheat.series.algebra import inverse_root, multiplier
from torchheat.series.laguerre import frequency
from torchheat.setups.experiment import (
    at_sensors,
    diffusion_time,
    model_of,
    resistance,
    specimen_of,
)
from torchheat.setups.setup import Setup

_THETA = 0.5
_ORDERS = 31
_SPAN, _TAPERED_SPAN = 15.0, 18.0  # κ times the time that one expansion covers
_RANGE = 25.0  # that time over the shortest diffusion time that it resolves
_SHRINK = 5.0
_DIGITS = 11.5
_GRID = np.linspace(0, 1, 2049)  # √(t / duration), where the basis is tabulated


def temperatures(
    setup: Setup,
    walls: Float[Tensor, "batch cavity point 2"],
    schedules: Sequence[Schedule],
    elapsed: np.ndarray,
    *,
    rough: bool = False,
    pace: float = 1.0,
) -> Float[Tensor, "batch time sensor"]:
    """The rise at times since `setup.start`. `pace` is a factor on the diffusivity.

    A `rough` one is good enough to draw.
    """
    specimen = specimen_of(setup)
    thinnest = specimen.depth(walls)[0].amin().item() if walls.shape[1] else 0.3
    # One expansion cannot follow both a thin wall's early echo and a long record.
    spans = [elapsed.max() * pace]
    longest = _RANGE * (8 if rough else 1) * thinnest**2 * diffusion_time(setup)
    while spans[-1] > longest and len(spans) < 5:
        spans.append(spans[-1] / _SHRINK)
    # Cavities add little in the early spans, and so need fewer digits there.
    digits = [_DIGITS - 2 * rough] + [_DIGITS - 3] * (len(spans) - 1)
    series = torch.cat(
        [_step_series(setup, walls, *both) for both in zip(_kappas(spans), digits, strict=True)], 1
    )
    direct = walls.new_tensor(at_sensors(specimen, specimen.patterns)).expand(len(walls), 1, -1, -1)
    table = _Table(spans, diffusion_time(setup))
    basis = superpose(
        schedules,
        elapsed + setup.start,
        lambda t: table.step(t * pace),
        lambda t: table.ramp(t * pace) / pace,
    )
    amplitudes = walls.new_tensor(basis * resistance(setup))
    return torch.einsum("tnp,bnsp->bts", amplitudes, torch.cat([direct, series], 1))


def _kappas(spans: list[float]) -> list[float]:
    return [_TAPERED_SPAN / span for span in spans[:-1]] + [_SPAN / spans[-1]]


def _step_series(setup: Setup, walls: Tensor, kappa: float, digits: float) -> Tensor:
    """(batch, order, sensor, pattern): the response to a unit step, less its first term."""
    model = model_of(setup, kappa, _THETA, _ORDERS)
    specimen = model.specimen
    # Cutting the expansion off costs more digits than float32 does.
    transfer = pattern_responses(
        model, walls, digits, torch.float32, walls=resampled, probe=POINTS // 2
    )
    first = inverse_root(frequency(_THETA, _ORDERS)) / model.kernel.gamma
    transfer = transfer - walls.new_tensor(
        np.multiply.outer(first, at_sensors(specimen, specimen.patterns))
    )
    step = walls.new_tensor(multiplier((-_THETA) ** np.arange(_ORDERS)))
    return (step @ transfer.flatten(2)).view_as(transfer)


class _Table:
    """The first term and each expansion's basis functions in time, and their integrals."""

    def __init__(self, spans: list[float], unit: float) -> None:
        time = _GRID**2 * spans[0]
        columns, earlier = [2 * np.sqrt(time / (np.pi * unit))[:, None]], np.zeros_like(time)
        for span, kappa in zip(spans[::-1], _kappas(spans)[::-1], strict=True):
            # Each expansion hands over smoothly to the next longer one.
            share = (2 - 2 * time / span).clip(0, 1) if span < spans[0] else np.ones_like(time)
            scaled = np.minimum(time, span) * kappa
            basis = np.polynomial.laguerre.lagvander((1 + _THETA) * scaled, _ORDERS - 1)
            weight = (1 + _THETA) * np.exp(-_THETA * scaled) * (share - earlier) * (time > 0)
            if span > spans[-1]:
                # What is too fast for this expansion would ring through all of it, unless tapered.
                basis *= np.exp(-6 * (np.arange(_ORDERS) / _ORDERS) ** 8)
            columns.insert(1, basis * weight[:, None])
            earlier = share
        self._time, self._values = time, np.concatenate(columns, 1)
        areas = (self._values[1:] + self._values[:-1]) / 2 * np.diff(time)[:, None]
        self._integrals = np.cumsum(np.r_[self._values[:1], areas], 0)

    def _locate(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell = (np.sqrt(time / self._time[-1]) / _GRID[1]).astype(int).clip(0, len(_GRID) - 2)
        return cell, (time - self._time[cell])[..., None]

    def step(self, time: np.ndarray) -> np.ndarray:
        cell, into = self._locate(time)
        share = into / np.diff(self._time)[cell, None]
        return self._values[cell] * (1 - share) + self._values[cell + 1] * share

    def ramp(self, time: np.ndarray) -> np.ndarray:
        cell, into = self._locate(time)
        return self._integrals[cell] + (self._values[cell] + self.step(time)) / 2 * into
