"""What a training run is told, checked before any of its time is spent."""

import os
from dataclasses import dataclass
from pathlib import Path

import torch

from torchheat.checks import check_count, check_device
from torchheat.errors import InputError

_LEAST_SHAPES = 64  # fewer would leave a batch, or a device of several, with nothing


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `train`.

    Attributes:
        shapes: simulated parts to train on.
        epochs: passes over them, each with fresh noise.
        patience: stop after so many epochs without a better validation error; by default a
            quarter of `epochs`.
        accelerator: "cpu", "cuda", "mps", or "auto" for the best there is.
        devices: how many of them; several train with Lightning's DDP.
        resume: continue the interrupted run that was writing the same file.
        progress: show progress bars on stderr.
    """

    shapes: int = 250_000
    epochs: int = 30
    patience: int | None = None
    seed: int = 0
    accelerator: str = "auto"
    devices: int = 1
    resume: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        for name, least in (("shapes", _LEAST_SHAPES), ("epochs", 1), ("seed", 0), ("devices", 1)):
            check_count(name, getattr(self, name), least)
        if self.patience is not None:
            check_count("patience", self.patience, 1)
        if self.accelerator not in ("auto", "cpu", "cuda", "mps"):
            raise InputError(
                f'accelerator: expected "auto", "cpu", "cuda" or "mps", got {self.accelerator!r}'
            )
        if self.accelerator == "mps" and self.devices > 1:
            raise InputError(
                f'devices: "mps" is one device, so {self.devices} need `accelerator` "cpu"'
            )
        if self.accelerator in ("cuda", "mps"):
            check_device(f"{self.accelerator}:{self.devices - 1}")

    @property
    def chosen_accelerator(self) -> str:
        """Lightning's own "auto" takes any GPU, even where there are fewer than `devices`."""
        if self.accelerator != "auto" or self.devices == 1:
            return self.accelerator
        return "cuda" if torch.cuda.device_count() >= self.devices else "cpu"

    @property
    def recipe(self) -> dict[str, int]:
        """Those that decide the weights."""
        return {"shapes": self.shapes, "epochs": self.epochs, "seed": self.seed}


def target(out: str | os.PathLike[str]) -> Path:
    """The checkpoint's path, once it is known that it can be written."""
    path = Path(out).absolute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot make its folder ({error.strerror})") from None
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{out}: cannot write a file there")
    return path
