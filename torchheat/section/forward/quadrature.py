"""The trapezoid rule with a local correction for a logarithmic singularity.

This is the zeta correction of Wu and Martinsson. The integral of −log|t| τ(t) is the trapezoid
sum without its singular node, plus −h log(h) τ(0) + h Σ_j w_j (τ(jh) + τ(−jh)), j = 0..K, where
Σ_j w_j j^{2l} = −ζ′(−2l). Splitting the logarithm off along the whole curve, as the paper does,
cancels catastrophically at large γ because τ grows like I0.
"""

import math
from functools import cache, lru_cache

import numpy as np
import torch
from torch import Tensor

_WIDEST = 7  # nodes on each side: a wider correction gains nothing before rounding spoils it
_NODES_PER_WIDTH = 5  # on a coarse curve, it must not reach the far side


@cache
def zeta_weights(width: int) -> np.ndarray:
    """w_0 to w_K for K = width."""

    def moment(power: int) -> float:
        if power == 0:
            return math.log(2 * math.pi) / 2
        argument = torch.tensor(2.0 * power + 1, dtype=torch.float64, device="cpu")
        zeta = torch.special.zeta(argument, 1.0).item()
        return (
            -((-1) ** power) * math.factorial(2 * power) * zeta / (2 * (2 * math.pi) ** (2 * power))
        )

    squares = np.arange(width + 1.0) ** 2
    moments = np.array([moment(power) for power in range(width + 1)])
    others = [np.delete(squares, j) for j in range(width + 1)]
    lagrange = [np.poly(rest)[::-1] / np.prod(j**2 - rest) for j, rest in enumerate(others)]
    return np.array(lagrange) @ moments


@lru_cache(maxsize=128)
def stencil(
    curves: int, nodes: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor, float]:
    """The corrected entries above the diagonal of a flattened matrix over all curves' nodes.

    Returns their places, their weights, and the weight 2 w_0 of the diagonal.
    """
    width = min(_WIDEST, nodes // _NODES_PER_WIDTH)
    weights = zeta_weights(width)
    curve, node, offset = np.indices((curves, nodes, width)).reshape(3, -1)
    row, column = curve * nodes + node, curve * nodes + (node + offset + 1) % nodes
    places = np.stack([row * curves * nodes + column, column * curves * nodes + row])
    return (
        torch.tensor(places, device=device),
        torch.tensor(weights[offset + 1], dtype=dtype, device=device),
        2 * float(weights[0]),
    )
