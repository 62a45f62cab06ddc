"""Named blocks of parameters. Nothing outside this file knows where one lies in the vector."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters with independent normal priors.

    Attributes:
        sd: (size,) standard deviations; or (candidate, size), several priors for the evidence to
            weigh. Blocks with candidates come first, and have equally many.
        mean: (size,), or one number for all.
        stride: the most that one step may change a parameter.
        unit: the change that counts as a move of 1, which is about where a linearisation fails.
            Parameters that enter linearly have none. Where there is a `stride` too, a descent
            goes on until it moves them by less than its tolerance.
        scalable: the evidence may scale this prior, down to nothing.
    """

    name: str
    sd: np.ndarray
    _: KW_ONLY
    mean: np.ndarray | float = 0.0
    stride: np.ndarray | float = math.inf
    unit: float = math.inf
    scalable: bool = False

    @property
    def size(self) -> int:
        return self.sd.shape[-1]


class Blocks:
    """Blocks side by side in one vector."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = {block.name: block for block in blocks}
        ends = np.cumsum([0, *(block.size for block in blocks)]).tolist()
        self._slices = dict(zip(self._blocks, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks.values())

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def __getitem__(self, name: str) -> Block:
        return self._blocks[name]

    def span(self, name: str) -> slice:
        return self._slices[name]

    def places(self, names: Sequence[str]) -> np.ndarray:
        """The indices of these blocks' parameters."""
        every = np.arange(self.size)
        return np.concatenate([every[:0], *(every[self._slices[name]] for name in names)])

    def split(self, vector: Tensor) -> dict[str, Tensor]:
        """Views of (..., size), by block."""
        parts = vector.split([block.size for block in self], -1) if self._blocks else ()
        return dict(zip(self._blocks, parts, strict=True))

    def join(self, parts: Mapping[str, Tensor], like: Tensor) -> Tensor:
        """(batch, size), with the prior's mean for each block that `parts` lacks."""
        mean = torch.as_tensor(self.each("mean"), dtype=like.dtype, device=like.device)
        vector = mean.repeat(len(like), 1)
        for name in parts.keys() & self._blocks.keys():
            vector[:, self._slices[name]] = parts[name]
        return vector

    def each(self, attribute: str) -> np.ndarray:
        """(size,) an attribute of the blocks, for each parameter."""
        parts = (np.broadcast_to(getattr(block, attribute), block.size) for block in self)
        return np.concatenate([np.empty(0), *parts])

    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors: (candidate, size) of the blocks with candidates, and (size,) of the rest."""
        varied = [block.sd**2 for block in self if block.sd.ndim > 1]
        plain = [block.sd**2 for block in self if block.sd.ndim == 1]
        return np.concatenate(varied or [np.empty((1, 0))], 1), np.concatenate([[], *plain])
