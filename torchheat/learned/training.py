"""The calls that train a start. Lightning is imported only when one of them runs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch import Tensor

from torchheat.checks import check_count, check_device, check_finite, check_positive
from torchheat.errors import InputError
from torchheat.records.record import Records
from torchheat.setups.setup import Setup

if TYPE_CHECKING:
    from torchheat.laguerre.part import Part


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `train`.

    Attributes:
        shapes: simulated cavities to train on.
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
        for name, least in (("shapes", 64), ("epochs", 1), ("seed", 0), ("devices", 1)):
            check_count(name, getattr(self, name), least)
        if self.patience is not None:
            check_count("patience", self.patience, 1)
        if self.accelerator not in ("auto", "cpu", "cuda", "mps"):
            raise InputError(
                f'accelerator: expected "auto", "cpu", "cuda" or "mps", got {self.accelerator!r}'
            )
        if self.accelerator in ("cuda", "mps"):
            check_device(f"{self.accelerator}:{self.devices - 1}")


def train(
    setup: Setup, like: Records, out: str | os.PathLike[str], **options: Any
) -> dict[str, Any]:
    """Train a start for a setup, and write it to the safetensors file `out`.

    `like` is a record of the experiment; it gives the sampling times, the noise and any measured
    flux. The keywords are `shapes`, `epochs`, `patience`, `seed`, `accelerator`, `devices`,
    `resume` and `progress`. Returns the account that the file keeps: `history` holds each
    epoch's mean training and validation error.
    """
    from torchheat.learned.fitting import fit
    from torchheat.learned.synthetic import record_source

    chosen, path = Options(**options), _target(out)
    return fit(record_source(setup, like), path, chosen)


def train_cauchy(
    part: "Part",
    temperature: Tensor,
    out: str | os.PathLike[str],
    *,
    noise: float = 0.03,
    **options: Any,
) -> dict[str, Any]:
    """The same for Cauchy data whose surface is held at a (1, order, node) `temperature`."""
    from torchheat.laguerre.part import check_series
    from torchheat.learned.fitting import fit
    from torchheat.learned.synthetic import cauchy_source

    check_series(part, "temperature", temperature, 1)
    check_finite("temperature", temperature)
    check_positive("noise", noise)
    chosen, path = Options(**options), _target(out)
    return fit(cauchy_source(part, temperature, noise), path, chosen)


def _target(out: str | os.PathLike[str]) -> Path:
    """Checked before the training, so that none is wasted."""
    path = Path(out).absolute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot make its folder ({error.strerror})") from None
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{out}: cannot write a file there")
    return path
