"""Star shapes turned about the frame's origin."""

import torch
from jaxtyping import Float
from torch import Tensor


def turned(shapes: Float[Tensor, "... number"], angle: Tensor | float) -> Tensor:
    """The shapes, turned anticlockwise by one angle or by a (...) tensor of them."""
    # The centre comes first, and turns like mode 1.
    mode = torch.arange(shapes.shape[-1] // 2, device=shapes.device).clamp_min(1).to(shapes.dtype)
    phase = mode * (angle[..., None] if isinstance(angle, Tensor) else angle)
    a, b = torch.cat([shapes[..., :2], shapes[..., 3:]], -1).unflatten(-1, (-1, 2)).unbind(-1)
    pairs = torch.stack([a * phase.cos() - b * phase.sin(), a * phase.sin() + b * phase.cos()], -1)
    return torch.cat([pairs[..., 0, :], shapes[..., 2:3], pairs[..., 1:, :].flatten(-2)], -1)
