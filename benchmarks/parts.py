"""Simulated records of the demo's steel bar, each with another cavity."""

import numpy as np
import torch
from torch import Tensor

import torchheat
from torchheat import demo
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
