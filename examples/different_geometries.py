"""Reconstruct simulated parts of three different sections in one call."""

import math

import torch

import torchheat
from torchheat import Heater, Outline, Setup

angle = torch.arange(128, dtype=torch.float64) * 2 * math.pi / 128
circle = torch.stack([angle.cos(), angle.sin()], 1)
cavity = 0.012 * circle * (1 + 0.2 * (2 * angle).cos())[:, None] + torch.tensor([0.008, -0.004])

setups, records = [], []
for points in (
    0.04 * circle,
    circle * torch.tensor([0.05, 0.035]),
    0.04 * circle * (1 + 0.1 * (3 * angle).cos())[:, None],
):
    setup = Setup(
        Outline.from_points(points),
        sensors=points[::5],
        diffusivity=1.2e-5,
        conductivity=45.0,
        heaters=[Heater(flux=20_000.0, off=40.0)],
    )
    setups.append(setup)
    records.append(
        torchheat.simulate(setup, cavity[None, None], duration=150, step=0.5, noise=0.02)
    )

result = torchheat.reconstruct(setups, records)
errors = torchheat.shape_error(result.boundary, cavity.expand(3, 1, -1, -1))
for status, error, wall in zip(result.status, errors, result.min_wall[:, 0], strict=True):
    print(f"{status}: shape error {error:.1%}, thinnest wall {1000 * wall:.1f} mm")
