"""Simulated records."""

import math

import numpy as np
import torch
from torch import Tensor

from torchheat.bench.heater import Schedule, flux_at
from torchheat.checks import check_count, check_positive, check_tensor
from torchheat.errors import InputError
from torchheat.records.record import Records
from torchheat.section.geometry.walls import POINTS, check_inside, smooth_walls
from torchheat.section.response import temperatures
from torchheat.setups.experiment import specimen_of
from torchheat.setups.setup import Setup

_ROWS_BEFORE = 40
_MOST_ROWS = 2_000_000
_MOST_FLUX_ROWS = 400


def simulate(
    setup: Setup,
    boundary: Tensor | None,
    *,
    duration: float,
    step: float,
    noise: float = 0.0,
    seed: int = 0,
    like: Records | None = None,
) -> Records:
    """The temperature rise that the setup's sensors would log, from 40 rows before the heating.

    Args:
        boundary: (batch, cavity, point, 2) the cavities' walls in the outline's coordinates, in
            order along each curve; None for a sound part. The records follow its dtype and device.
        duration: seconds to log for, from the start of the heating.
        step: seconds between rows.
        noise: the standard deviation of white noise to add.
        like: for a setup with no heater, a record whose measured flux is applied.
    """
    check_positive("duration", duration)
    check_positive("step", step)
    check_positive("noise", noise, or_zero=True)
    check_count("seed", seed, 0)
    if not 1 <= duration / step <= _MOST_ROWS:
        raise InputError(
            f"step: expected 1 to {_MOST_ROWS:,} steps in the duration, got {duration / step:.3g}"
        )
    elapsed = np.arange(-_ROWS_BEFORE, math.floor(duration / step + 1e-9) + 1) * float(step)
    if boundary is None:
        walls = torch.zeros(1, 0, POINTS, 2, dtype=torch.float64, device="cpu")
    else:
        check_tensor("boundary", boundary, ("batch", "cavity", "point", 2))
        walls = boundary.new_tensor(
            in_frame(setup, smooth_walls(boundary.detach().cpu().double().numpy()))
        )
    if walls.numel():
        check_inside("boundary", specimen_of(setup).depth, walls)
    return with_noise(record_of(setup, walls, elapsed, like), noise, np.random.default_rng(seed))


def in_frame(setup: Setup, points: np.ndarray) -> np.ndarray:
    return (points - setup.outline.origin) / setup.outline.radius


def record_of(
    setup: Setup, walls: Tensor, elapsed: np.ndarray, like: Records | None, *, pace: float = 1.0
) -> Records:
    """Noise-free records of walls in the solver's frame, at times since the start."""
    schedules = schedules_of(setup, like)
    rise = temperatures(setup, walls, schedules, elapsed, pace=pace)
    time = elapsed + setup.start
    flux = None
    if not setup.heaters:
        flux = rise.new_tensor(flux_at(schedules, time)).expand_as(rise)
    return Records(torch.from_numpy(time), rise, flux=flux)


def with_noise(records: Records, noise: float, generator: np.random.Generator) -> Records:
    if not noise:
        return records
    clean = records.temperature
    noisy = clean + clean.new_tensor(noise * generator.standard_normal(clean.shape))
    return Records(records.time, noisy, flux=records.flux)


def schedules_of(setup: Setup, like: Records | None) -> list[Schedule]:
    """The flux in time of each of the specimen's patterns."""
    if setup.heaters:
        return [heater.schedule() for heater in setup.heaters]
    if like is None or like.flux is None:
        raise InputError(
            "the setup has no [[heater]]: add one, or give a record with measured flux as `like`"
        )
    check_tensor("like.flux", like.flux, ("batch", "time", len(setup.sensors)))
    time, flux = like.time.cpu().numpy(), like.flux[0].cpu().double().numpy()
    time, flux = time[time > setup.start], flux[time > setup.start]
    if not np.isfinite(flux).any(0).all():
        raise InputError("like: a sensor has no flux reading after the heating starts")
    schedules = []
    for column in flux.T:
        rows = np.c_[time, column][np.isfinite(column)]
        group = max(1, len(rows) // _MOST_FLUX_ROWS)
        rows = rows[: len(rows) // group * group].reshape(-1, group, 2).mean(1)
        rows = np.r_[[[setup.start, 0]], rows, [[2 * time[-1] - time[-2 % len(time)], rows[-1, 1]]]]
        schedules.append(Schedule.through(*rows.T))
    return schedules
