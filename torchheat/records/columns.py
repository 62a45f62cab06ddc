"""A Jacobian and its residual, side by side, with each sensor's own parameters kept narrow."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import Batch
from torchheat.records.data import Data
from torchheat.records.whitening import decouple


@dataclass(frozen=True)
class Columns(Batch):
    """Derivatives of model minus data, times the whitener but not yet the sensors' weights.

    Attributes:
        values: (batch, order, sensor, column): a column for each parameter that all sensors
            share, then one for each block of `own`, then the residual.
        own: how many blocks have a parameter for each sensor, which moves that sensor alone.
    """

    values: Tensor
    own: int = 0

    def to(self, dtype: torch.dtype) -> "Columns":
        return replace(self, values=self.values.to(dtype))

    def split(self) -> tuple[Tensor, Tensor, Tensor]:
        """The shared columns, the sensors' own, and the residual's."""
        shared, own, residual = self.values.tensor_split([-1 - self.own, -1], -1)
        return shared, own, residual

    def dense(self, data: Data) -> Tensor:
        """(batch, order, sensor, unknown + 1), weighted, with a column for every parameter."""
        weighted = replace(self, values=self.values * data.weight[:, None, :, None])
        if not self.own:
            return weighted.values
        shared, own, residual = weighted.split()
        spread = torch.diag_embed(own.mT, dim1=2, dim2=4).flatten(-2)
        return torch.cat([shared, spread, residual], -1)

    def gram(self, data: Data) -> Tensor:
        """(batch, unknown + 1, unknown + 1) in the data's dtype."""
        if not self.own or data.coupling is not None:
            joined = decouple(data, self.dense(data))
            return joined.mT @ joined
        weighted = replace(self, values=self.values * data.weight[:, None, :, None])
        shared, own, residual = weighted.split()
        outer = weighted._against(torch.cat([shared, residual], -1))
        by_sensor = own.transpose(1, 2)
        first, sensors = shared.shape[-1], own.shape[2]
        gram = outer.new_zeros(len(outer), *[outer.shape[1]] * 2)
        gram[..., :first], gram[..., -1] = outer[..., :-1], outer[..., -1]
        gram[:, :first, first:-1] = outer[:, first:-1, :-1].mT
        gram[:, -1, first:-1] = outer[:, first:-1, -1]
        inner = gram[:, first:-1, first:-1].unflatten(2, (-1, sensors)).unflatten(1, (-1, sensors))
        inner.diagonal(dim1=2, dim2=4).copy_((by_sensor.mT @ by_sensor).movedim(1, -1))
        return gram

    def against(self, data: Data, white: Tensor) -> Tensor:
        """(batch, unknown + 1, vector): the products with whitened, weighted vectors."""
        if data.coupling is not None:
            return decouple(data, self.dense(data)).mT @ decouple(data, white)
        return replace(self, values=self.values * data.weight[:, None, :, None])._against(white)

    def _against(self, white: Tensor) -> Tensor:
        products = self.values.flatten(1, 2).mT @ white.flatten(1, 2)
        if not self.own:
            return products
        each = torch.einsum("bnsl,bnsv->blsv", self.split()[1], white).flatten(1, 2)
        return torch.cat([products[:, : -1 - self.own], each, products[:, -1:]], 1)

    def after(self, step: Tensor) -> Tensor:
        """(batch, order, sensor) the residual that a (batch, unknown) step leaves."""
        if not self.own:
            vector = pad(step, (0, 1), value=1).to(self.values.dtype)
            return (self.values.flatten(1, 2) @ vector[..., None]).view(self.values.shape[:3])
        (shared, own, residual), step = self.split(), step.to(self.values.dtype)
        common, each = step.tensor_split([shared.shape[-1]], 1)
        each = each.unflatten(1, (self.own, -1)).mT[:, None]
        return residual[..., 0] + (shared * common[:, None, None]).sum(-1) + (own * each).sum(-1)
