"""Lengths in the sentences that speak of a setup."""

import math

import numpy as np

from torchheat.setups.loops import as_table, span


def length(metres: float, *, within: float = 0.0, digits: int = 4) -> str:
    """'3 mm', '1.25 m', or with the half-width of an interval '12.31 ± 0.08 mm'."""
    scale, unit = (1e3, "mm") if abs(metres) < 1 else (1.0, "m")
    if not 0 < within < math.inf:
        return f"{float(f'{metres * scale:.{digits}g}'):g} {unit}"
    decimals = max(0, 1 - math.floor(math.log10(within * scale)))
    return f"{metres * scale:.{decimals}f} ± {within * scale:.{decimals}f} {unit}"


def place(point: complex, size: float) -> str:
    """'(12.5, -3) mm', to a thousandth of the part's size."""
    scale, unit = (1e3, "mm") if size < 1 else (1.0, "m")
    digits = max(0, 3 - math.ceil(math.log10(size * scale)))
    x, y = (round(value * scale, digits) + 0.0 for value in (point.real, point.imag))
    return f"({x:.10g}, {y:.10g}) {unit}"


def described(points: np.ndarray) -> str:
    """The box around complex points: '100 mm by 80 mm, about (0, 0) mm'."""
    low, high = as_table(points).min(0), as_table(points).max(0)
    middle = place(complex(*(low + high) / 2), span(points) or 1)
    return f"{' by '.join(map(length, high - low))}, about {middle}"
