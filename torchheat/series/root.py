"""Series in the root of the frequency, in which the kernel of three dimensions is simplest.

With w = √(s/κ), the Laguerre variable z and ζ = 1 − w vanish together, so the first N orders in
either fix the first N in the other. In ζ the fundamental sequence needs no recurrence:
e^{−wr} = Σ p_j(r) ζ^j with p_j(r) = e^{−r} r^j / j!, lengths being in units of √(α/κ).
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

# Taylor coefficients come from values on a circle. Every transfer function here is analytic for
# |ζ| < 1, so this many points for each order alias by 0.7^(8 orders), and rounding grows little.
_CIRCLE, _POINTS_AN_ORDER = 0.7, 8
# The paths of heat that make up a contrast. The shortest, in depths, leaves room for a wall to
# rise during a fit; the longest leaves no trace within the window.
_SHORTEST, _LONGEST, _PATHS = 1.5, 40.0, 64
_RUNGS = 4  # for each doubling of the shortest path, so that like depths share a map
_RESOLVED = 1e-9  # singular values below this share would only amplify rounding


def taylor(function: Callable[[np.ndarray], np.ndarray], orders: int) -> np.ndarray:
    """The ζ series of a real function of w. Both have their own axis last."""
    count = _POINTS_AN_ORDER * orders
    upper = _CIRCLE * np.exp(2j * np.pi * np.arange(count // 2 + 1) / count)
    series = np.fft.irfft(function(1 - upper).conj(), count)[..., :orders]
    return series / _CIRCLE ** np.arange(orders)


def factorials(orders: int) -> np.ndarray:
    return np.array([float(math.factorial(j)) for j in range(orders)])


def double_layer_sequence(orders: int) -> np.ndarray:
    """(order, power): the series of (1 + wr) e^{−wr} from the terms r^j e^{−r}, j ≤ orders."""
    j = np.arange(orders + 1.0)
    return (np.diag(1 - j) + np.diag(j[1:], 1))[:-1] / factorials(orders + 1)


def continuation(root: np.ndarray, orders: int, depth: float) -> np.ndarray:
    """(point, order): from the series of a contrast to its values at the given complex w.

    What a defect below `depth` adds is a mixture of e^{−wℓ}/w over the lengths ℓ of the heat's
    paths, down and up again. This is the linear map that is best for all of them, in the least
    squares. The series itself would diverge.
    """
    rung = math.floor(_RUNGS * math.log2(min(max(_SHORTEST * depth, 0.01), _LONGEST / 4)))
    paths, mixture = _mixture(orders, rung)
    return np.exp(-root[:, None] * paths) / root[:, None] @ mixture


@lru_cache(maxsize=64)
def _mixture(orders: int, rung: int) -> tuple[np.ndarray, np.ndarray]:
    paths = np.geomspace(2 ** (rung / _RUNGS), _LONGEST, _PATHS)
    terms = np.exp(-paths) * paths ** np.arange(orders)[:, None] / factorials(orders)[:, None]
    return paths, np.linalg.pinv(terms.cumsum(0), rcond=_RESOLVED)  # 1/w = Σ ζ^j sums the terms
