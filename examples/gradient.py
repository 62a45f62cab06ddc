"""Differentiate through the forward model: fit a circle's centre and radius with L-BFGS."""

import math

import torch

from torchheat import laguerre

s = torch.arange(32, dtype=torch.float64) * 2 * math.pi / 32
circle = torch.stack([s.cos(), s.sin()], 1)
part = laguerre.Part(circle, order=4)
flux = torch.ones(1, 5, 32, dtype=torch.float64)


def temperature(shape: torch.Tensor) -> torch.Tensor:
    # tanh keeps every trial circle inside the part.
    x_y, radius = 0.3 * shape[:2].tanh(), 0.3 + 0.2 * shape[2].tanh()
    return laguerre.forward(part, (x_y + radius * circle)[None], flux)


true = torch.tensor([0.8, -0.4, 0.3], dtype=torch.float64)
data = temperature(true)
shape = torch.zeros(3, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([shape], max_iter=30, line_search_fn="strong_wolfe")


def loss() -> torch.Tensor:
    optimiser.zero_grad()
    value = (temperature(shape) - data).square().sum()
    value.backward()
    return value


optimiser.step(loss)
print(f"largest error of the three numbers: {(shape - true).abs().max():.1e}")
