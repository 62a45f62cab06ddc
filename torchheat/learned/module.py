"""The Lightning module and data module."""

import math
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from torchheat.learned.network import Network, shape_distance
from torchheat.learned.start import NOISE_RANGE

BATCH = 1024
_RATE = 4e-3
_TINY = 32  # a matrix with fewer rows is left to AdamW


class ShapeData(lightning.LightningDataModule):
    """Noise-free components and their shapes. An item is a whole batch, which saves collating.

    The shapes are random already, so their order is kept, and a resumed run repeats exactly.
    """

    def __init__(self, training: tuple[Tensor, Tensor], validation: tuple[Tensor, Tensor]) -> None:
        super().__init__()
        self._splits = training, validation

    def _loader(self, split: int) -> DataLoader[Any]:
        count = max(8, round(len(self._splits[split][0]) / BATCH))
        batches: Any = list(
            zip(*(part.tensor_split(count) for part in self._splits[split]), strict=True)
        )
        return DataLoader(
            batches,
            batch_size=None,
        )

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(0)

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader(1)


class StartModule(lightning.LightningModule):
    """Trains the network on the mean shape error, with fresh noise at every step.

    Attributes:
        history: each epoch's mean training and validation error.
    """

    def __init__(self, network: Network, seed: int) -> None:
        super().__init__()
        self.network, self.seed = network, seed
        self.history: list[list[float]] = []
        self.automatic_optimization = False  # there are two optimisers

    def _error(self, batch: tuple[Tensor, Tensor], *stream: int) -> Tensor:
        components, shapes = batch
        seed = np.random.SeedSequence([self.seed, self.global_rank, *stream]).generate_state(1)[0]
        generator = torch.Generator(components.device).manual_seed(int(seed))
        low, high = map(math.log, NOISE_RANGE)
        level = torch.empty_like(shapes[:, 0]).uniform_(low, high, generator=generator).exp()
        noise = torch.empty_like(components).normal_(generator=generator)
        return shape_distance(
            self.network(components + level[:, None] * noise, level), shapes
        ).mean()

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        error = self._error(batch, 1 + self.current_epoch, index)
        self.manual_backward(error)
        epochs = self.current_epoch + (index + 0.5) / self.trainer.num_training_batches
        share = epochs / (self.trainer.max_epochs or 1)
        optimisers: Any = self.optimizers()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _RATE * min(share / 0.02, 1 - share)
            optimiser.step()
            optimiser.zero_grad()
        self.log(
            "training",
            error,
            on_step=False,
            on_epoch=True,
            sync_dist=True,
            batch_size=len(batch[0]),
        )

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        self.log(
            "validation", self._error(batch, 0, index), sync_dist=True, batch_size=len(batch[0])
        )

    def on_train_epoch_end(self) -> None:
        self.history.append(
            [self.trainer.callback_metrics[key].item() for key in ("training", "validation")]
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        """Muon for the large matrices: it reaches in minutes what AdamW alone does not."""
        weights = list(self.network.parameters())
        large = [weight.ndim == 2 and min(weight.shape) >= _TINY for weight in weights]
        matrices, rest = (
            [w for w, big in zip(weights, large, strict=True) if big == kind]
            for kind in (True, False)
        )
        return [
            torch.optim.Muon(matrices, _RATE, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(rest, _RATE, weight_decay=0),
        ]
