"""Training the general network on random specimens, and fine-tuning it on one."""

import copy
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchheat.learned.checkpoint import GeneralCheckpoint, save_checkpoint, shipped_general
from torchheat.learned.example import Example, example_of
from torchheat.learned.general.batches import Batches
from torchheat.learned.general.cavities import COUNTS
from torchheat.learned.general.channels import CHANNELS
from torchheat.learned.general.lots import Lot, random_lots, simulate_lots
from torchheat.learned.general.module import BatchNumbers, GeneralLearner
from torchheat.learned.general.specimens import SHORT, Experiment
from torchheat.learned.identity import record_identity
from torchheat.learned.networks.perceptron import NOISE_RANGE
from torchheat.learned.networks.unet import UNet
from torchheat.learned.options import Options
from torchheat.learned.trainer import Run
from torchheat.records.record import Records
from torchheat.series.algebra import convolve
from torchheat.setups.experiment import model_of
from torchheat.setups.setup import Setup

_WIDTHS = (16, 48, 64)  # what half an hour of one core can train
_RATE, _FINE_RATE = 5e-3, 1e-3  # fine-tuning goes gently, to keep what was learned
_LOT = 72  # parts of one specimen: simulating them then costs about what its set-up does
_VALIDATION = 0.03  # of the training's lots

_Lots = Callable[[int, int], tuple[Lot, Lot]]  # from a split and an index


def train_general(out: Path, options: Options) -> dict[str, Any]:
    """Train the general network from nothing, write it to `out`, and return the account."""
    run = Run(out, options, ["general"])
    with torch.random.fork_rng([]):
        torch.manual_seed(options.seed)
        network = UNet(CHANNELS, _WIDTHS)

    def lots(split: int, index: int) -> tuple[Lot, Lot]:
        return random_lots(options.seed, split, index, _LOT)

    return _trained(run, GeneralCheckpoint(network, None, None, {}), lots, _RATE, out)


def train_tuned(setup: Setup, like: Records, out: Path, options: Options) -> dict[str, Any]:
    """The same from the shipped network, on parts of one setup that are logged as `like` is."""
    example, most = example_of(setup, like), setup.most_cavities
    window, identity = example.window, record_identity(setup, example.window)
    experiment, usual = _experiment(setup, example)
    loudness = (usual / NOISE_RANGE[1], usual / NOISE_RANGE[0])
    run = Run(out, options, [identity.stored(), most, f"{usual:.4g}"])
    network = copy.deepcopy(shipped_general().network).requires_grad_().train()
    shares = COUNTS[: most + 1] / COUNTS[: most + 1].sum()

    def lots(split: int, index: int) -> tuple[Lot, Lot]:
        generator = np.random.default_rng([options.seed, split, index])
        return simulate_lots(experiment, _LOT, generator, shares=shares, loudness=loudness)

    return _trained(run, GeneralCheckpoint(network, identity, window, {}), lots, _FINE_RATE, out)


def _experiment(setup: Setup, example: Example) -> tuple[Experiment, float]:
    """Also the whitened length of its sound part's readings."""
    window, data = example.window, example.data
    model = model_of(setup, window.kappa, 1.0, window.orders)
    flux, whitener = data.flux[0, : window.orders], data.whitener[0]
    sound = convolve(model.sound(flux), flux[..., None])[..., 0]
    duration = window.kappa * min(example.log.clock[-1] - setup.start, window.span)
    thin = duration / (model.kernel.gamma * model.specimen.depth.deepest) ** 2 < SHORT
    unscaled = whitener / whitener.abs().max()
    experiment = Experiment(model.specimen, model.kernel, flux, unscaled, float(duration), thin)
    return experiment, (whitener @ sound).norm().item()


def _trained(
    run: Run, checkpoint: GeneralCheckpoint, lots: _Lots, rate: float, out: Path
) -> dict[str, Any]:
    seed, count = run.options.seed, -(-run.options.shapes // _LOT)
    counts, splits = (count, max(1, round(_VALIDATION * count))), []
    with run.simulating(sum(counts) * _LOT) as advance:
        for split, size in enumerate(counts):
            made = []
            for index in range(size):
                made.append(lots(split, index))
                advance(_LOT)
            splits.append(Batches(made, seed))
    learner = GeneralLearner(checkpoint.network, splits[0], splits[1], seed, rate)
    account = run.train(learner, BatchNumbers(*map(len, splits)))
    save_checkpoint(out, replace(checkpoint, training=account))
    run.finish()
    return account
