"""Random experiments to train on, in the solver's frame and units."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.section.forward.model import Specimen
from torchheat.section.geometry.curve import angles
from torchheat.section.geometry.outline import Outline
from torchheat.series.algebra import multiplier
from torchheat.series.kernel import Kernel
from torchheat.series.laguerre import frequency, reach, weights

SENSORS = (10, 64)
LONGEST = 5.0  # a part's length over its width
DURATIONS = (0.04, 5.0)  # of a record, over the time that heat takes to reach the deepest point
SHORT = 0.4  # a record that is shorter, in that unit, sees thin walls only
_SAMPLES = 256


@dataclass(frozen=True)
class Experiment:
    """All that decides what a record of some cavities looks like.

    Attributes:
        flux: (order, pattern) each pattern's amplitude.
        whitener: (order, order), up to the noise's level.
        duration: the record's length times κ.
        thin: the record is too short to see any but thin walls.
    """

    specimen: Specimen
    kernel: Kernel
    flux: Tensor
    whitener: Tensor
    duration: float
    thin: bool = False


def log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def random_experiment(generator: np.random.Generator) -> Experiment:
    """The shares and ranges in this file are the training distribution of docs/learned.md."""
    thin = generator.random() < 0.05
    outline = _outline(generator, plain=thin)
    along = outline.along(angles(_SAMPLES))
    lamps = int(generator.choice([1, 2, 3, 4], p=[0.6, 0.08, 0.26, 0.06]))
    cooling = [None, 0.0, log_uniform(generator, 1, 60)][generator.choice(3, p=[0.36, 0.32, 0.32])]
    loss = log_uniform(generator, 0.005, 1) if generator.random() < 0.3 else 0.0
    sensors = np.interp(_sensors(generator), np.r_[along, 1], np.r_[angles(_SAMPLES), 2 * np.pi])
    specimen = Specimen(outline, sensors, _patterns(generator, along, lamps), loss, cooling)

    orders = int(generator.choice([6, 8, 10, 12], p=[0.4, 0.15, 0.3, 0.15]))
    orders = max(orders, 10 if lamps > 2 or len(sensors) < 20 else 0)
    if thin or specimen.depth.deepest < 0.6:  # these need many nodes, the more so with many orders
        orders = 8 if orders > 8 else 6
    if thin:
        length = log_uniform(generator, DURATIONS[0], SHORT)
    else:
        length = float(np.clip(1.5 * np.exp(0.5 * generator.normal()), SHORT, DURATIONS[1]))
    duration = reach(orders, 5e-3) * generator.uniform(0.9, 1.2)
    gamma = (duration / length) ** 0.5 / specimen.depth.deepest
    # The lamps shine in turn. Each sensor's offset is known only from the rows before.
    switches = np.linspace(0, log_uniform(generator, 0.06, 0.9) * duration, lamps + 1)
    steps = np.linalg.solve(multiplier(frequency(1, orders)), weights(switches, orders).T)
    offset = (-1.0) ** np.arange(orders) * log_uniform(generator, 0.5, 6)
    whitener = np.linalg.inv(np.linalg.cholesky(np.eye(orders) + np.outer(offset, offset)))
    flux, kernel = torch.from_numpy(-np.diff(steps)), Kernel(gamma, 1.0, orders)
    return Experiment(specimen, kernel, flux, torch.from_numpy(whitener), duration, thin)


def _outline(generator: np.random.Generator, *, plain: bool) -> Outline:
    """A circle, a superellipse or a blob, of which a fifth are long."""
    kind = generator.choice(3, p=[0.7, 0.3, 0] if plain else [0.12, 0.44, 0.44])
    if kind == 0:
        return Outline.circle(1.0)
    angle, mode = angles(400), np.arange(2, 6)[:, None]
    if kind == 1:
        power = log_uniform(generator, 2, 8)
        radius = (np.abs(np.cos(angle)) ** power + np.abs(np.sin(angle)) ** power) ** (-1 / power)
    else:
        sizes = generator.normal(size=mode.shape) * generator.uniform(0.05, 0.2) * (2 / mode) ** 1.3
        phases = generator.uniform(0, 2 * np.pi, mode.shape)
        radius = np.exp((sizes * np.cos(mode * angle + phases)).sum(0))
    long = not plain and generator.random() < (0.3 if kind == 1 else 0.12)
    aspect = log_uniform(generator, *((2, LONGEST) if long else (1, 2 if kind == 1 else 1.5)))
    return Outline.from_points(radius[:, None] * np.c_[aspect * np.cos(angle), np.sin(angle)])


def _sensors(generator: np.random.Generator) -> np.ndarray:
    """Shares of the perimeter: even or not, and on a fifth of the parts along a stretch only."""
    count = int(np.clip(32 * np.exp(0.4 * generator.normal()), *SENSORS))
    cover = generator.uniform(0.4, 0.85) if generator.random() < 0.2 else 1.0
    count = max(SENSORS[0], round(count * cover**0.5))
    jitter = generator.uniform(-0.5, 0.5, count) * generator.choice([0, 0.4, 0.9])
    return (generator.random() + cover * (np.arange(count) + jitter) / count) % 1


def _patterns(generator: np.random.Generator, along: np.ndarray, lamps: int) -> np.ndarray:
    """(sample, lamp): one heater, mostly even, or lamps spread round the part."""
    if lamps == 1 and generator.random() < 0.8:
        return np.ones((len(along), 1))
    centres = generator.random() + (np.arange(lamps) + generator.normal(0, 0.08, lamps)) / lamps
    facing = np.cos(2 * np.pi * (along[:, None] - centres))
    return np.exp(log_uniform(generator, 0.5 if lamps == 1 else 1.2, 5) * (facing - 1))
