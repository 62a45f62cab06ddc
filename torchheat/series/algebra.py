"""Products and quotients of truncated power series whose coefficients are matrices."""

from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

_LARGEST_LU = 128  # safely below the size at which a batched LU can hang: see `invert`
_NARROW = 8  # with fewer columns, one wide product beats a batch of narrow ones


def _reversed_row(a: Tensor) -> Tensor:
    """[a_N ... a_1 a_0] side by side, so that each order of a product is one matrix product."""
    # Either way it is copied as it lies in memory; a matrix product takes a transpose for free.
    by_columns = a.stride(-1) != 1
    blocks = (a.mT if by_columns else a).unbind(-3)[::-1]
    row = torch.cat(blocks, -2).mT if by_columns else torch.cat(blocks, -1)
    return row if row.ndim == 3 else row[None]


def _toeplitz(a: Tensor) -> Tensor:
    """The block matrix of a_{n−m}, by which all orders of a product are one matrix product."""
    orders = a.shape[-3]
    blocks = pad(a, (0, 0, 0, 0, 0, 1)).index_select(-3, _lags(orders, a.device))
    return blocks.unflatten(-3, (orders, orders)).transpose(-3, -2).flatten(-2).flatten(-3, -2)


@lru_cache(maxsize=64)
def _lags(orders: int, device: torch.device) -> Tensor:
    lag = np.subtract.outer(np.arange(orders), np.arange(orders)).ravel()
    return torch.from_numpy(np.where(lag >= 0, lag, orders)).to(device)


@lru_cache(maxsize=64)
def _sums(orders: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """(n, j × k): 1 where j + k = n."""
    order = np.arange(orders)
    return torch.from_numpy((order[:, None] + order).ravel() == order[:, None]).to(device, dtype)


def convolve(
    a: Float[Tensor, "*#batch order rows inner"], b: Float[Tensor, "*#batch order inner columns"]
) -> Float[Tensor, "... order rows columns"]:
    """The product a(z) b(z): order n is Σ a_{n−m} b_m."""
    orders, inner, columns = b.shape[-3:]
    rows = a.shape[-2]
    if orders * rows <= columns:  # the Toeplitz matrix is then no larger than b
        return (_toeplitz(a) @ b.flatten(-3, -2)).unflatten(-2, (orders, rows))
    if orders * columns <= rows and (a.ndim == 3 or a.stride(-1) != 1 or inner == 1):
        return convolve(b.mT, a.mT).mT
    if columns == 1 and orders <= inner and a.ndim == b.ndim and a.is_contiguous():
        # All pairs of orders at once, which copies nothing of a. Those of one sum are then added.
        pairs = (b[..., 0] @ a.flatten(-3, -2).mT).unflatten(-1, (orders, rows)).flatten(-3, -2)
        return (_sums(orders, a.dtype, a.device) @ pairs)[..., None]
    if a.ndim == 3 and b.ndim == 4 and columns < _NARROW:
        side_by_side = convolve(a, b.movedim(0, -2).flatten(-2))
        return side_by_side.unflatten(-1, (len(b), -1)).movedim(-2, 0)
    row, column = _reversed_row(a), b.flatten(-3, -2)
    product = torch.stack(
        [row[..., -n * inner :] @ column[..., : n * inner, :] for n in range(1, orders + 1)], -3
    )
    return product if max(a.ndim, b.ndim) > 3 else product[0]


def scaled(a: Tensor, b: Tensor) -> Tensor:
    """The product of (batch, order, ...) series, entry by entry. They broadcast to b's shape."""
    product, orders = a[:, :1] * b, b.shape[1]
    for n in range(1, orders):
        product[:, n:].addcmul_(a[:, n : n + 1], b[:, : orders - n])
    return product


def march(
    a: Float[Tensor, "batch order rows rows"], b: Float[Tensor, "batch order rows columns"]
) -> Float[Tensor, "batch order rows columns"]:
    """Solve a(z) x(z) = b(z) order by order, with one factorisation, that of a_0.

    It works on the transposes, whose products have as many columns as a: BLAS is twice as fast
    on a multiple of 8. Arguments that lie transposed in memory save a copy.
    """
    orders, rows = b.shape[1:3]
    column, first = a.mT.flatten(1, 2), invert(a[:, 0].mT)
    known = row = b[:, 0].mT @ first
    found = [known]
    for n in range(1, orders):
        row = torch.cat([known, row], -1) if n > 1 else row
        known = torch.baddbmm(b[:, n].mT, row, column[:, rows : (n + 1) * rows], alpha=-1) @ first
        found.append(known)
    return torch.stack(found, 1).mT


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
    """The lower triangular Toeplitz matrix that multiplies by a (..., order) scalar series."""
    orders = np.arange(series.shape[-1])
    lag = orders[:, None] - orders
    return np.where(lag >= 0, series[..., lag], 0)


def inverse_root(series: np.ndarray) -> np.ndarray:
    """The scalar series of series^−1/2, for one that starts with 1."""
    root = np.linalg.inv(multiplier(series))[:, 0]
    for n in range(1, len(series)):
        root[n] = (root[n] - root[1:n] @ root[n - 1 : 0 : -1]) / 2
    return root
