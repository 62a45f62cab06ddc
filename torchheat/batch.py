"""Dataclasses whose tensors share a leading batch axis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor


class Batch:
    """Row-wise operations on every tensor field. Other fields hold for the whole batch."""

    def tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        this: Any = self
        return replace(this, **{name: function(value) for name, value in self.tensors().items()})

    def __len__(self) -> int:
        return len(next(iter(self.tensors().values())))

    def __getitem__(self, rows: Tensor) -> Self:
        return self.map(lambda value: value.index_select(0, rows))

    def __setitem__(self, rows: Tensor, other: Self) -> None:
        for name, value in self.tensors().items():
            value.index_copy_(0, rows, getattr(other, name))

    def where(self, keep: Tensor, other: Self) -> Self:
        """These rows where `keep` holds, the other's elsewhere."""
        this: Any = self
        mixed = {
            name: torch.where(keep.view(-1, *[1] * (value.ndim - 1)), value, getattr(other, name))
            for name, value in self.tensors().items()
        }
        return replace(this, **mixed)

    def cast(self, dtype: torch.dtype, device: torch.device) -> Self:
        return self.map(lambda v: v.to(device, dtype if v.is_floating_point() else v.dtype))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        first: Any = parts[0]
        joined = {name: torch.cat([getattr(p, name) for p in parts]) for name in first.tensors()}
        return replace(first, **joined)


def rows_where(mask: Tensor) -> Tensor:
    return mask.nonzero()[:, 0]


def placed(array: np.ndarray, like: Tensor) -> Tensor:
    """A host array on another tensor's device, floats in its dtype, without waiting for it."""
    tensor = torch.from_numpy(array)
    return (tensor.to(like.dtype) if tensor.is_floating_point() else tensor).to(
        like.device, non_blocking=True
    )
