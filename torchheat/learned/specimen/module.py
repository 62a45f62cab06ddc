"""A specimen network's Lightning module and data module."""

import math
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from torchheat.learned.learner import Learner, shape_distance
from torchheat.learned.muon import Muon
from torchheat.learned.networks.perceptron import NOISE_RANGE

_BATCH = 1024  # Muon's step costs the same for any batch, so a large one pays
_LEAST_BATCHES = 8  # so that a small run still takes steps, and each device has some
_DECAY = 0.02  # of the weights, at each step, over the learning rate
_TINY = 32  # a matrix with fewer rows is left to AdamW


class ShapeData(lightning.LightningDataModule):
    """Noise-free components and their shapes. An item is a whole batch, which saves collating.

    The shapes are random already, so their order is kept, and a resumed run repeats exactly.
    """

    def __init__(self, training: tuple[Tensor, Tensor], validation: tuple[Tensor, Tensor]) -> None:
        super().__init__()
        self._splits = training, validation

    def _loader(self, split: int) -> DataLoader[Any]:
        count = max(_LEAST_BATCHES, round(len(self._splits[split][0]) / _BATCH))
        batches: Any = list(
            zip(*(part.tensor_split(count) for part in self._splits[split]), strict=True)
        )
        return DataLoader(batches, batch_size=None)

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(0)

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader(1)


class SpecimenLearner(Learner):
    """Its loss is the mean shape error."""

    def assess(
        self, batch: tuple[Tensor, Tensor], epoch: int, index: int
    ) -> tuple[Tensor, Tensor, int]:
        components, shapes = batch
        seed = np.random.SeedSequence([self.seed, self.global_rank, epoch, index]).generate_state(1)
        generator = torch.Generator(components.device).manual_seed(int(seed[0]))
        low, high = map(math.log, NOISE_RANGE)
        level = torch.empty_like(shapes[:, 0]).uniform_(low, high, generator=generator).exp()
        noise = torch.empty_like(components).normal_(generator=generator)
        found = self.network(components + level[:, None] * noise, level)
        error = shape_distance(found, shapes).mean()
        return error, error.detach(), len(shapes)

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        """Muon for the large matrices: it reaches in minutes what AdamW alone does not."""
        weights = list(self.network.parameters())
        large = [weight.ndim == 2 and min(weight.shape) >= _TINY for weight in weights]
        matrices, rest = (
            [w for w, big in zip(weights, large, strict=True) if big == kind]
            for kind in (True, False)
        )
        return [
            Muon(matrices, self.rate, _DECAY),
            torch.optim.AdamW(rest, self.rate, weight_decay=0),
        ]
