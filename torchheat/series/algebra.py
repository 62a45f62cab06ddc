"""Products and quotients of truncated power series whose coefficients are matrices."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

_LARGEST_LU = 128
_NARROW = 8  # with fewer columns, one wide product beats a batch of narrow ones


def _reversed_row(a: Tensor) -> Tensor:
    """[a_N ... a_1 a_0] side by side, so that each order of a product is one matrix product."""
    row = a.mT.flip(-3).flatten(-3, -2).mT
    return row if row.ndim == 3 else row[None]


def convolve(
    a: Float[Tensor, "*#batch order rows inner"], b: Float[Tensor, "*#batch order inner columns"]
) -> Float[Tensor, "... order rows columns"]:
    """The product a(z) b(z): order n is Σ a_{n−m} b_m."""
    if a.ndim == 3 and b.ndim == 4 and b.shape[-1] < _NARROW:
        side_by_side = convolve(a, b.movedim(0, -2).flatten(-2))
        return side_by_side.unflatten(-1, (len(b), -1)).movedim(-2, 0)
    orders, inner = b.shape[-3:-1]
    row, column = _reversed_row(a), b.flatten(-3, -2)
    product = torch.stack(
        [row[..., -n * inner :] @ column[..., : n * inner, :] for n in range(1, orders + 1)], -3
    )
    return product if max(a.ndim, b.ndim) > 3 else product[0]


def march(
    a: Float[Tensor, "batch order rows rows"], b: Float[Tensor, "batch order rows columns"]
) -> Float[Tensor, "batch order rows columns"]:
    """Solve a(z) x(z) = b(z) order by order, with one factorisation, that of a_0."""
    orders, rows = b.shape[1:3]
    row, first = _reversed_row(a), invert(a[:, 0])
    known = first @ b[:, 0]
    for n in range(1, orders):
        rest = torch.baddbmm(b[:, n], row[..., -(n + 1) * rows : -rows], known, alpha=-1)
        known = torch.cat([known, first @ rest], 1)
    return known.unflatten(1, (orders, rows))


def invert(a: Float[Tensor, "batch rows rows"]) -> Float[Tensor, "batch rows rows"]:
    """Invert layer operators; a singular one gives non-finite values and spares its batch.

    Large ones go by halves, because batched LU on the CPU can hang above about 150 rows when
    threads are set (pytorch issues 141358 and 142815). The halves need no pivoting between them:
    the operators are positive definite or of the second kind.
    """
    half = a.shape[-1] // 2
    if a.shape[-1] <= _LARGEST_LU or len(a) == 1:
        return torch.linalg.inv_ex(a).inverse
    top = invert(a[:, :half, :half])
    right, left = top @ a[:, :half, half:], a[:, half:, :half] @ top
    bottom = invert(a[:, half:, half:] - a[:, half:, :half] @ right)
    lower = -bottom @ left
    upper = torch.cat([top - right @ lower, -right @ bottom], -1)
    return torch.cat([upper, torch.cat([lower, bottom], -1)], -2)


def multiplier(series: np.ndarray) -> np.ndarray:
    """The lower triangular Toeplitz matrix that multiplies by a scalar series."""
    lag = np.subtract.outer(np.arange(len(series)), np.arange(len(series)))
    return np.where(lag >= 0, series[lag], 0)


def inverse_root(series: np.ndarray) -> np.ndarray:
    """The scalar series of series^−1/2, for one that starts with 1."""
    root = np.linalg.inv(multiplier(series))[:, 0]
    for n in range(1, len(series)):
        root[n] = (root[n] - root[1:n] @ root[n - 1 : 0 : -1]) / 2
    return root
