"""The text of NAME.boundary.csv."""

import math
from functools import lru_cache

import numpy as np

_HEADER = b"cavity,x,y,sigma\n"
# Coordinates are written to this share of the part's size, however far it is from the origin.
_RESOLUTION = 1e-7


def boundary_file(boundary: np.ndarray, sigma: np.ndarray, *, part_size: float) -> bytes | None:
    """The file of one record's (cavity, point, 2) walls, or None if all are NaN."""
    rows = np.concatenate([boundary, sigma[..., None]], axis=-1)
    decimals = max(0, math.ceil(-math.log10(_RESOLUTION * part_size)))
    curves = [
        _template(number, decimals, len(cavity)) % tuple(cavity.ravel().tolist())
        for number, cavity in enumerate(rows[np.isfinite(boundary).all(axis=(1, 2))], 1)
    ]
    return b"".join([_HEADER, *curves]) if curves else None


@lru_cache
def _template(number: int, decimals: int, points: int) -> bytes:
    """One format a cavity, not one a line: the numbers are then converted in a single call."""
    return f"{number},%.{decimals}f,%.{decimals}f,%.4g\n".encode() * points
