"""The network: from what a cavity adds to the readings to its centre and radius modes."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad

MODES = 8  # as many as the training shapes have
NOISE_RANGE = (0.2, 6.0)  # the levels that a network is trained on, relative to its record's
_DROWNED = 3.0  # noises: a component with less spread is scaled down, not up to a size of 1
_OUTPUTS = 3 + 2 * (MODES - 1)  # mode 1 is left to the centre


class Network(nn.Module):
    """A residual perceptron on the principal components of whitened data.

    The buffers make it self-contained: `projection` whitens and projects, so that the noise of
    the record it was trained for has unit variance in each component.
    """

    projection: Tensor
    mean: Tensor
    spread: Tensor
    shape_mean: Tensor
    shape_spread: Tensor

    def __init__(self, values: int, components: int, width: int, blocks: int) -> None:
        super().__init__()
        self.sizes = {"values": values, "components": components, "width": width, "blocks": blocks}
        self.register_buffer("projection", torch.zeros(values, components))
        for name, size in (("mean", components), ("spread", components)):
            self.register_buffer(name, torch.ones(size))
            self.register_buffer(f"shape_{name}", torch.ones(_OUTPUTS))
        self.first = nn.Linear(components + 1, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width)
            )
            for _ in range(blocks)
        )
        self.last = nn.Linear(width, _OUTPUTS)

    def forward(
        self, components: Float[Tensor, "batch component"], noise: Float[Tensor, " batch"]
    ) -> Tensor:
        """(batch, number) star shapes. `noise` is the level relative to that trained for."""
        scaled = (components - self.mean) / torch.hypot(self.spread, _DROWNED * noise[:, None])
        hidden = self.first(torch.cat([scaled.asinh(), noise.log()[:, None] / 2], 1))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        output = self.last(hidden) * self.shape_spread + self.shape_mean
        return torch.cat([output[:, :3], pad(output[:, 3:], (2, 0))], 1)

    def calibrate(self, projection: Tensor, components: Tensor, shapes: Tensor) -> None:
        outputs = torch.cat([shapes[:, :3], shapes[:, 5:]], 1)
        self.projection.copy_(projection)
        self.mean.copy_(components.mean(0))
        self.spread.copy_(components.std(0))
        self.shape_mean.copy_(outputs.mean(0))
        self.shape_spread.copy_(outputs.std(0))
