"""Checkpoint files: safetensors, with a description in their metadata. No pickle, no Lightning."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from torchheat.atomic import atomic_path
from torchheat.errors import InputError
from torchheat.learned.identity import Identity
from torchheat.learned.network import Network
from torchheat.learned.symmetry import Symmetry
from torchheat.records.window import Window

FORMAT = 1
_PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A trained network.

    Attributes:
        identity: the experiment that it was trained for.
        window: the basis of its input; None for Cauchy data, whose part sets it.
        noise: the size of that input's noise in training, as `noise_size` measures it.
        training: how it was trained, for the reader's information.
    """

    network: Network
    identity: Identity
    window: Window | None
    noise: float
    training: dict[str, Any]

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry(self.identity)


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    tensors = {
        name: value.cpu().contiguous() for name, value in checkpoint.network.state_dict().items()
    }
    description = json.dumps(
        {
            "sizes": checkpoint.network.sizes,
            "trained_for": checkpoint.identity.stored(),
            "window": checkpoint.window and asdict(checkpoint.window),
            "noise": checkpoint.noise,
            "training": checkpoint.training,
        }
    )
    metadata = {
        "format": str(FORMAT),
        "torchheat": description,
        "sha256": _digest(description, tensors),
    }
    with atomic_path(path) as scratch:
        scratch.write_bytes(save(tensors, metadata))


def load_checkpoint(path: Path) -> Checkpoint:
    try:
        status = path.stat()
        return _load(path, status.st_mtime_ns, status.st_size)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such checkpoint file") from None
    except (OSError, SafetensorError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(
            f"{path}: the checkpoint is damaged, or is not one of torchheat's"
        ) from None


@lru_cache(maxsize=16)
def _load(path: Path, *_version: int) -> Checkpoint:
    with safe_open(path, "pt") as file:
        metadata, names = file.metadata() or {}, file.keys()
        if int(metadata["format"]) > FORMAT:
            raise InputError(
                f"{path}: the checkpoint has format {metadata['format']}, which needs a "
                "newer torchheat"
            )
        tensors = {name: file.get_tensor(name).clone() for name in names}
    if metadata["sha256"] != _digest(metadata["torchheat"], tensors):
        raise InputError(f"{path}: the checkpoint is damaged: its checksum is wrong")
    description = json.loads(metadata["torchheat"])
    with torch.device("cpu"), torch.random.fork_rng([]):
        network = Network(**description["sizes"])
    network.load_state_dict(tensors, assign=True)
    window = description["window"] and Window(**description["window"])
    identity = Identity.restored(description["trained_for"])
    return Checkpoint(
        network.requires_grad_(False),
        identity,
        window,
        description["noise"],
        description["training"],
    )


def _digest(description: str, tensors: dict[str, torch.Tensor]) -> str:
    content = b"".join(tensors[name].numpy().tobytes() for name in sorted(tensors))
    return hashlib.sha256(description.encode() + content).hexdigest()


def shipped() -> list[Path]:
    """The checkpoints that come with torchheat: in an installed package, or beside a checkout's."""
    folder = _PACKAGE / "checkpoints"
    return sorted(
        (folder if folder.is_dir() else _PACKAGE.parent / "checkpoints").glob("*.safetensors")
    )
