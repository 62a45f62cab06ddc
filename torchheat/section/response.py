"""Back to time: the sensors' temperatures under any heating.

Each sensor's response to each flux pattern is a sum of decaying exponentials. On a fixed ladder
of rates, their amplitudes are those of a half-space, 1 / √s, plus the least correction that
matches the forward model's series in one or more bases. The heating then drives them exactly.
"""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from torchheat.bench.heater import Schedule
from torchheat.section.forward.batches import pattern_responses
from torchheat.section.forward.model import Specimen
from torchheat.section.geometry.walls import POINTS, resampled_smoothly
from torchheat.series.decays import decay_series, driven, inverse_root_amplitudes
from torchheat.series.kernel import Kernel
from torchheat.setups.experiment import (
    at_sensors,
    diffusion_time,
    model_of,
    resistance,
    specimen_of,
)
from torchheat.setups.setup import Setup

# The bases, chosen against an annulus's closed form. Each covers a span of time.
_THETA, _ORDERS = 0.5, 31  # more orders add nothing that float32 solves can hold
_SPAN = 20.0  # κ times the span: more blurs its end, and less its beginning
# How much shorter the next span is, its orders, and by what margin the surface's finest grid must
# follow it. The first that fits is taken: on a fine grid, all the orders would cost many seconds.
_NEXT_BASES = ((10.0, _ORDERS, 2.0), (10.0, 15, 1.0), (4.0, 15, 1.0))
_ECHO_RANGE = 25.0  # the last span over the diffusion time of the thinnest wall
_ROUGH_ECHO_RANGE = 200.0  # the same for a picture
_SOUND_DEPTH = 0.3  # in a sound part the surface's bends act as a wall of about this many radii
_PULSE_RANGE = 60.0  # the last span over the step between rows, where a pulse shows early times
_PULSE_SPAN = 0.15  # diffusion times: within 1/60 of this, the half-space alone is near enough
_BRIEF = 0.05  # of the record: heat that its peak flux would deliver sooner than this is a pulse
# As powers of e. Cavities add little in the early spans, and so need fewer digits there.
_DIGITS, _ROUGH_DIGITS, _EARLY_DIGITS = 11.5, 9.5, 8.5

# The ladder of rates, and the fit on it.
_SPACING = 0.35  # of log λ: any rate between two rungs is then matched to 1e-6
_SLOWEST = 0.03  # over the duration; slower decays are nearly straight lines
_FASTEST = 1e11  # over the duration: what is faster adds under 1e-5 to a step's response
_FITTED = 1e3  # times the largest κ; no series can tell faster decays apart
_ROUNDING = 1e-6  # of a series' terms, from float32 solves
_DISAGREEMENT = 1e-3  # between the bases, which see the surface on different grids
_CANCELLED = 1e-14  # of the largest term: a sum below this is rounding, and the heater is off
_ROWS = 4096  # driven at once, to bound the memory of a long record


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
    specimen, unit = specimen_of(setup), diffusion_time(setup)
    moments, flux, slope = _pieces(schedules)
    # From here on, times are in units of the part's diffusion time.
    time, moments = elapsed * (pace / unit), (moments - setup.start) * (pace / unit)
    slope = slope * (unit / pace)
    depth = specimen.depth(walls.detach())[0].amin().item() if walls.shape[1] else _SOUND_DEPTH
    longest = (_ROUGH_ECHO_RANGE if rough else _ECHO_RANGE) * depth**2
    if not rough and _pulsed(moments, flux, slope, time.max()):
        longest = min(longest, max(_PULSE_SPAN, _PULSE_RANGE * np.diff(time).min(initial=np.inf)))
    bases = _bases(specimen, float(time.max()), longest)

    parts = [
        walls.new_tensor(at_sensors(specimen, specimen.patterns)).expand(len(walls), 1, -1, -1)
    ]
    rates, half_space, amplitudes = _inversion(bases)
    for early, ((kappa, orders), known) in enumerate(zip(bases, half_space, strict=True)):
        model = model_of(setup, kappa / unit, _THETA, orders)
        digits = _EARLY_DIGITS if early else _ROUGH_DIGITS if rough else _DIGITS
        series = pattern_responses(
            model, walls, digits, torch.float32, walls=resampled_smoothly, probe=POINTS // 2
        )
        parts.append(series - walls.new_tensor(known)[:, None, None] * parts[0])
    terms, rises = torch.cat(parts, 1) * resistance(setup), []
    for block in np.split(time, range(_ROWS, len(time), _ROWS)):
        basis = driven(rates, moments, flux, slope, block).swapaxes(1, 2) @ amplitudes
        rises.append(torch.einsum("tpn,bnsp->bts", walls.new_tensor(basis), terms))
    return torch.cat(rises, 1)


def _bases(specimen: Specimen, duration: float, longest: float) -> list[tuple[float, int]]:
    """κ and the orders of each. One cannot follow both a long record and its early times."""

    def fits(kappa: float, orders: int, margin: float) -> bool:
        return specimen.resolves(margin * Kernel(kappa**0.5, _THETA, orders).wavenumber)

    bases = [(_SPAN / duration, _ORDERS)]
    while _SPAN / bases[-1][0] > longest:
        tries = [(bases[-1][0] * shrink, orders, margin) for shrink, orders, margin in _NEXT_BASES]
        fine = [(kappa, orders) for kappa, orders, margin in tries if fits(kappa, orders, margin)]
        if not fine:
            break
        bases.append(fine[0])
    return bases


def _inversion(bases: list[tuple[float, int]]) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """The rates, the half-space's series in each basis, and the amplitudes (rate, term).

    The first term is the half-space. The others are the orders of what it leaves of each series.
    """
    kappas, orders = zip(*bases, strict=True)
    ladder = np.exp(np.arange(np.log(_SLOWEST), np.log(_FASTEST), _SPACING))
    rates = np.r_[0, ladder * kappas[0] / _SPAN]
    series = [decay_series(rates, kappa, _THETA, count) for kappa, count in bases]
    half_space = inverse_root_amplitudes(rates)
    # Scaled so that the terms and the amplitudes are both of order 1.
    sizes = np.sqrt(kappas).repeat(orders)
    prior = kappas[0] ** 0.5 * (rates < _FITTED * kappas[-1])
    design = sizes[:, None] * np.concatenate(series) * prior
    early = np.eye(len(kappas)).repeat(orders, 1)[1:, :, None]
    left, singular, right = np.linalg.svd(
        np.hstack([design, *(_DISAGREEMENT * early * design)]), full_matrices=False
    )
    fit = right.T[: len(rates)] * (singular / (singular**2 + _ROUNDING**2)) @ left.T
    known = [own @ half_space for own in series]
    return rates, known, np.c_[half_space, prior[:, None] * fit * sizes]


def _pieces(schedules: Sequence[Schedule]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All the moments of change, and each (moment, schedule) flux and slope just after them."""
    moments = np.unique(np.concatenate([schedule.time for schedule in schedules]))
    jump, bend = np.zeros((2, len(moments), len(schedules)))
    for column, own in enumerate(schedules):
        rows = np.searchsorted(moments, own.time)
        np.add.at(jump[:, column], rows, own.jump)
        np.add.at(bend[:, column], rows, own.bend)

    def total(changes: np.ndarray) -> np.ndarray:
        sums = changes.cumsum(0)
        return np.where(abs(sums) < _CANCELLED * np.maximum.accumulate(abs(changes)), 0, sums)

    slope = total(bend)
    jump[1:] += slope[:-1] * np.diff(moments)[:, None]
    return moments, total(jump), slope


def _pulsed(moments: np.ndarray, flux: np.ndarray, slope: np.ndarray, duration: float) -> bool:
    width = np.diff(moments.clip(max=duration), append=duration)[:, None]
    ends = abs(np.stack([flux, flux + slope * width])) * (width > 0)
    return bool(((ends.mean(0) * width).sum(0) < _BRIEF * duration * ends.max((0, 1))).any())
