"""Training a network for one specimen."""

from pathlib import Path
from typing import Any

import torch

from torchheat.learned.checkpoint import Checkpoint, save_checkpoint
from torchheat.learned.networks.perceptron import Network
from torchheat.learned.options import Options
from torchheat.learned.specimen.guess import noise_size
from torchheat.learned.specimen.module import ShapeData, SpecimenLearner
from torchheat.learned.specimen.synthetic import Source, generate, principal_projection
from torchheat.learned.trainer import Run

_WIDTH, _BLOCKS = 192, 4  # the largest whose file stays under 2 MB
_RATE = 4e-3  # at the schedule's peak, for Muon and AdamW alike
_VALIDATION = (64, 8192)  # the fewest and the most shapes; between them, an eighth of the training


def train_specimen(source: Source, out: Path, options: Options) -> dict[str, Any]:
    """Train a network for `source`, write it to `out`, and return the account of the training."""
    noise = noise_size(source.example).item()
    run = Run(out, options, [source.identity.stored(), f"{noise:.4g}"])
    # Another release may draw other shapes, whose components the weights so far could not read.
    projection = run.kept("projection")
    if projection is None:
        projection = principal_projection(source, options.seed)
    fewest, most = _VALIDATION
    counts = {"training": options.shapes, "validation": min(most, max(fewest, options.shapes // 8))}
    with run.simulating(sum(counts.values())) as advance:
        splits = [
            generate(source, projection, split, count, options.seed, advance)
            for split, count in counts.items()
        ]
    with torch.random.fork_rng([]):
        torch.manual_seed(options.seed)
        network = Network(len(projection), projection.shape[1], _WIDTH, _BLOCKS)
    network.calibrate(projection, *splits[0])
    account = run.train(SpecimenLearner(network, options.seed, _RATE), ShapeData(*splits))
    save_checkpoint(out, Checkpoint(network, source.identity, source.window, noise, account))
    run.finish()
    return account
