from functools import cache

import mpmath
import numpy as np
import pytest
import torch
from torch.func import grad, jacfwd, vmap

from tests.marks import forward_mode
from torchheat import bessel

ARGUMENTS = (2**-14, 0.0625, 0.75, 1.0, 1.125, 3.0, 7.875, 8.0, 11.0, 60.0)
LARGE = (400.0, 5000.0)  # where only the scaled functions are in range


def arguments(name):
    return ARGUMENTS + LARGE * name.endswith("e")


@cache
def exact(name):
    """(2, x) the first two derivatives, from the recurrences between orders, in 40 digits."""
    function, sign = (mpmath.besseli, 1) if name[0] == "i" else (mpmath.besselk, -1)
    order, rate, rows = int(name[1]), -sign * name.endswith("e"), []
    with mpmath.workdps(40):
        for x in map(mpmath.mpf, arguments(name)):
            value = function(order, x)
            slope = sign * function(1 - order, x) - order * value / x
            bend = (1 + order / x**2) * value - slope / x
            scaled = [slope + rate * value, bend + 2 * rate * slope + rate**2 * value]
            rows.append([part * mpmath.exp(rate * x) for part in scaled])
    return np.array(rows, float).T


@forward_mode
@pytest.mark.parametrize("name", bessel.__all__)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
def test_derivatives_match_mpmath_in_both_modes(name, dtype, tolerance):
    x, function = torch.tensor(arguments(name), dtype=dtype), getattr(bessel, name)
    for derivative in (grad, jacfwd):
        first = derivative(function)
        found = torch.stack([vmap(first)(x), vmap(derivative(first))(x)])
        np.testing.assert_allclose(found, exact(name), rtol=tolerance)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("i0", [1, 0, 0.5]), ("i1", [0, 0.5, 0]), ("i0e", [1, -1, 1.5]), ("i1e", [0, 0.5, -1])],
)
def test_the_regular_functions_are_smooth_at_zero(name, expected):
    function, zero = getattr(bessel, name), torch.tensor(0.0)
    assert [f(zero).item() for f in (function, grad(function), grad(grad(function)))] == expected
