"""Simulated records of the demo's steel bar, each with another cavity."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchheat
from torchheat import demo
from torchheat.section.geometry.curve import angles
from torchheat.section.geometry.families import draw, smooth
from torchheat.section.geometry.star import star_points
from torchheat.setups.experiment import specimen_of

NOISE = 0.02


def steel_bar() -> torchheat.Setup:
    return torchheat.load_setup(demo.SETUP)


def simulated(count: int, *, seed: int = 0) -> tuple[torchheat.Records, Tensor]:
    """Noise-free records of the default family, and their (batch, 1, point, 2) boundaries."""
    setup = steel_bar()
    shapes = draw(specimen_of(setup).depth, smooth, count, np.random.default_rng(seed))
    truth = star_points(shapes, 256) * setup.outline.radius
    return torchheat.simulate(setup, truth, duration=300, step=0.5), truth


def noisy(
    clean: torchheat.Records, count: int, *, noise: float = NOISE, seed: int = 1
) -> torchheat.Records:
    """`count` records with noise of their own; the cavities repeat if there are too few."""
    generator = torch.Generator().manual_seed(seed)
    values = torch.empty(count, *clean.temperature.shape[1:], dtype=torch.float64)
    for block in values.normal_(0, noise, generator=generator).split(len(clean)):
        block += clean.temperature[: len(block)]
    return torchheat.Records(clean.time, values)


def own_outlines(count: int, *, seed: int = 0) -> list[dict[str, Any]]:
    """Parts that differ in outline, size, material and sensors, as plain numbers for `setup_of`."""
    generator, angle, parts = np.random.default_rng(seed), angles(128), []
    for _ in range(count):
        mode = np.arange(2, 6)
        waves = np.cos(np.outer(angle, mode) + generator.uniform(0, 2 * np.pi, len(mode)))
        radius = np.exp(waves @ (generator.standard_normal(len(mode)) * 0.08 * (mode / 2) ** -2))
        size, pace = generator.uniform(0.045, 0.055), generator.uniform(0.8, 1.25)
        points = (size * radius * np.exp(1j * angle))[:, None].view(float)
        sensors = np.linspace(0, len(angle), generator.integers(24, 33), endpoint=False)
        parts.append({"points": points, "sensors": points[sensors.astype(int)], "pace": pace})
    return parts


def setup_of(part: dict[str, Any]) -> torchheat.Setup:
    return torchheat.Setup(
        torchheat.Outline.from_points(part["points"]),
        part["sensors"],
        diffusivity=1.2e-5 * part["pace"],
        conductivity=45.0 * part["pace"],
        heaters=[torchheat.Heater(flux=20_000.0, off=60.0)],
    )


def simulated_part(part: dict[str, Any], seed: int) -> tuple[torchheat.Records, Tensor]:
    """A noisy record of a random cavity in it, and the (1, 1, point, 2) boundary."""
    setup = setup_of(part)
    shape = draw(specimen_of(setup).depth, smooth, 1, np.random.default_rng(seed))
    truth = setup.outline.from_frame(star_points(shape, 256))
    return noisy(torchheat.simulate(setup, truth, duration=300, step=0.5), 1, seed=seed), truth
