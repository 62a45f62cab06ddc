"""The text of NAME.boundary.csv."""

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from torchheat.api.result import Result

_HEADER = b"cavity,x,y,sigma\n"
# Coordinates are written to this share of the part's size, however far it is from the origin.
_RESOLUTION = 1e-7


def boundary_files(result: "Result", *, part_size: float) -> list[bytes | None]:
    """Each record's file, or None where there is no shape."""
    boundary, sigma = (part.detach().cpu().numpy() for part in (result.boundary, result.sigma))
    rows = np.concatenate([boundary, sigma[..., None]], axis=-1)
    present = np.isfinite(boundary).all(axis=(2, 3))
    decimals = max(0, math.ceil(-math.log10(_RESOLUTION * part_size)))
    # One format a cavity, not one a line: the numbers are then converted in a single call.
    templates = [
        f"{number},%.{decimals}f,%.{decimals}f,%.4g\n".encode() * rows.shape[2]
        for number in range(1, rows.shape[1] + 1)
    ]
    files: list[bytes | None] = []
    for cavities, there in zip(rows, present, strict=True):
        curves = [
            template % tuple(cavity.ravel().tolist())
            for template, cavity in zip(templates, cavities[there], strict=False)
        ]
        files.append(b"".join([_HEADER, *curves]) if curves else None)
    return files
