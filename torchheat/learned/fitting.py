"""One training run: data, Lightning's trainer, and the checkpoint file."""

import hashlib
import json
import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, RichProgressBar
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment
from rich.console import Console
from rich.progress import Progress

from torchheat.errors import InputError
from torchheat.learned.checkpoint import Checkpoint, save_checkpoint
from torchheat.learned.module import ShapeData, StartModule
from torchheat.learned.network import Network
from torchheat.learned.start import noise_size
from torchheat.learned.synthetic import Source, generate, principal_projection
from torchheat.learned.training import Options

_WIDTH, _BLOCKS = 192, 4
_VALIDATION = 8192


class _WeightsOnly(TorchCheckpointIO):
    """Lightning's own state file is read without running what a pickle might hold."""

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return dict(torch.load(path, map_location="cpu", weights_only=True))


class _Stamp(lightning.Callback):
    """Marks the state file with what the run was for."""

    def __init__(self, run: str) -> None:
        self.run = run

    def on_save_checkpoint(self, trainer: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["torchheat"] = {"format": 1, "run": self.run}


def state_path(out: Path) -> Path:
    """Where an unfinished run keeps its state."""
    return out.with_name(f"{out.name}.ckpt")


def fit(source: Source, out: Path, options: Options) -> dict[str, Any]:
    """Train a network for `source`, write it to `out`, and return the account of the training."""
    began, state = time.perf_counter(), state_path(out)
    noise = noise_size(source.example).item()
    settings = {"shapes": options.shapes, "epochs": options.epochs, "seed": options.seed}
    run = hashlib.sha256(
        json.dumps([source.identity.stored(), f"{noise:.4g}", settings]).encode()
    ).hexdigest()
    resuming = options.resume and state.exists()
    if resuming and _read_state(state).get("torchheat") != {"format": 1, "run": run}:
        raise InputError(
            f"{state}: it belongs to a run with another setup or other options; train "
            "without resuming"
        )

    projection = principal_projection(source, options.seed)
    counts = {
        "training": options.shapes,
        "validation": min(_VALIDATION, max(64, options.shapes // 8)),
    }
    with Progress(console=Console(stderr=True), disable=not options.progress) as bar:
        task = bar.add_task("Simulating", total=sum(counts.values()))
        splits = [
            generate(source, projection, split, count, options.seed, lambda n: bar.advance(task, n))
            for split, count in counts.items()
        ]
    with torch.random.fork_rng([]), _quiet():
        torch.manual_seed(options.seed)
        network = Network(len(projection), projection.shape[1], _WIDTH, _BLOCKS)
        network.calibrate(projection, *splits[0])
        if not resuming:
            state.unlink(missing_ok=True)
        trainer = _trainer(options, state, run)
        trainer.fit(
            StartModule(network, options.seed),
            ShapeData(*splits),
            ckpt_path=state if resuming else None,
        )

    last = _read_state(state)
    network.load_state_dict(
        {name.removeprefix("network."): value for name, value in last["state_dict"].items()}
    )
    account = settings | {"history": last["history"], "seconds": time.perf_counter() - began}
    save_checkpoint(out, Checkpoint(network, source.identity, source.window, noise, account))
    state.unlink()
    return account


def _trainer(options: Options, state: Path, run: str) -> lightning.Trainer:
    saving = ModelCheckpoint(
        state.parent,
        state.stem,
        auto_insert_metric_name=False,
        enable_version_counter=False,
        save_on_train_epoch_end=True,
    )
    # The learning rate falls to zero, so the last weights are the ones to keep.
    stopping = EarlyStopping("validation", patience=options.patience or max(5, options.epochs // 4))
    callbacks = [saving, stopping, _Stamp(run)]
    if options.progress:
        callbacks.append(RichProgressBar(refresh_rate=20, console_kwargs={"stderr": True}))
    return lightning.Trainer(
        accelerator=options.accelerator,
        devices=options.devices,
        strategy="ddp_spawn" if options.devices > 1 else "auto",
        max_epochs=options.epochs,
        callbacks=callbacks,
        plugins=[_WeightsOnly(), LightningEnvironment()],
        logger=False,
        enable_progress_bar=options.progress,
        enable_model_summary=False,
        num_sanity_val_steps=0,
        default_root_dir=state.parent,
    )


def _read_state(state: Path) -> dict[str, Any]:
    try:
        return _WeightsOnly().load_checkpoint(state)
    except Exception:  # torch.load raises many kinds for a damaged file
        raise InputError(
            f"{state}: the training state is damaged; train without resuming"
        ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Without Lightning's advice, which is for those who write the training loop."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            warnings.filterwarnings("ignore", ".*LeafSpec")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
