"""What is known and what is unknown in one kind of reconstruction."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchheat.section.forward.model import Model
from torchheat.settings import Settings


@dataclass(frozen=True)
class Problem:
    """A forward model, the number of cavities, and the relative doubt in its stated numbers.

    Attributes:
        precision: the dtype of the forward solves; the steps are computed in the data's.
    """

    model: Model
    cavities: int
    settings: Settings
    precision: torch.dtype
    diffusivity_sd: float = 0.0
    heating_sd: float = 0.0
    gain_sd: float = 0.0

    @property
    def sensors(self) -> int:
        return len(self.model.specimen.sensors)

    @property
    def extra_sd(self) -> list[float]:
        """The priors of the unknowns that follow the shapes: logarithms of factors, all."""
        every = [self.diffusivity_sd, self.heating_sd] + [self.gain_sd] * self.sensors
        return [sd for sd in every if sd]

    def overridden(self, level: Tensor) -> Tensor:
        """(batch, 2) levels, with the node counts that the settings fix."""
        for column, nodes in enumerate((self.settings.wall_nodes, self.settings.surface_nodes)):
            if nodes:
                level[:, column].fill_(nodes)
        return level

    def split_extras(self, extras: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The diffusivity's (batch,), the heating's (batch,) and the gains'; 0 where not fitted."""
        fitted = [
            bool(self.diffusivity_sd),
            bool(self.heating_sd),
            bool(self.gain_sd) * self.sensors,
        ]
        parts = extras.split(list(map(int, fitted)), -1)
        diffusivity, heating, gain = (
            part if part.shape[-1] else extras.new_zeros(len(extras), width)
            for part, width in zip(parts, (1, 1, self.sensors), strict=True)
        )
        return diffusivity[:, 0], heating[:, 0], gain
