"""The first example of Chapko and Mindrinos, from tensors: a peanut inside the unit disc."""

import math

import torch

from torchheat import laguerre

s = torch.arange(128, dtype=torch.float64) * 2 * math.pi / 128
circle = torch.stack([s.cos(), s.sin()], 1)
part = laguerre.Part(circle, kappa=1.0, order=10)
cavity = (circle * torch.hypot(0.5 * s.cos(), 0.25 * s.sin())[:, None])[None]

# The surface is held at t² e^(1−t) / 4; these are its coefficients for κ = 1.
n = torch.arange(11, dtype=torch.float64)
temperature = (math.e * (2 + n * (n - 5)) / 2 ** (n + 5))[None, :, None].expand(1, 11, 128)
flux = laguerre.dirichlet(part, cavity, temperature)

methods = {"Gauss-Newton": "gauss-newton", "paper's scheme": laguerre.PaperScheme(system="all")}
for name, method in methods.items():
    result = laguerre.reconstruct(part, temperature, flux, method=method)
    error = laguerre.radial_error(result.boundary[:, 0], cavity).item()
    print(f"{name}: radial error {error:.3%} after {result.iterations.item()} forward solves")
