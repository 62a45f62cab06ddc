"""A record beside the temperatures that its fitted model gives."""

from dataclasses import replace

import numpy as np
import torch

from torchheat.api.result import Result
from torchheat.api.simulation import in_frame, schedules_of
from torchheat.records.record import Records
from torchheat.section.response import temperatures
from torchheat.setups.setup import Setup

_MOST_ROWS = 2000


def replay(
    setup: Setup, record: Records, result: Result
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, and the measured and the fitted rise (time, sensor), for one record."""
    record = replace(record, time=record.time + result.clock_shift.item())
    stride = -(-len(record.time) // _MOST_ROWS)
    time = record.time[::stride].cpu().numpy()
    measured = np.ma.masked_invalid(record.temperature[0, ::stride].cpu().numpy())
    boundary = result.boundary[:, result.area[0].isfinite()].cpu().numpy()
    walls = torch.from_numpy(in_frame(setup, boundary)).float()
    pace, elapsed = result.diffusivity_factor.item(), time - setup.start
    fitted = temperatures(setup, walls, schedules_of(setup, record), elapsed, rough=True, pace=pace)
    scaled = fitted[0].numpy() * (result.heating_factor * result.gain[0]).cpu().numpy()
    rows = max(1, int((elapsed <= 0).sum()))
    return time, (measured - (measured - scaled)[:rows].mean(0)).filled(np.nan), scaled
