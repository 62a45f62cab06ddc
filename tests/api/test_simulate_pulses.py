"""Brief heating of a steel bar with a round bore, against the closed form."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import torchheat
from tests.oracles import annulus, inverse_laplace
from tests.samples import points, turn
from torchheat import Heater, Outline, Setup
from torchheat.series.decays import driven

UNIT = 0.05**2 / 1.2e-5  # the bar's diffusion time
HISTORIES = {
    "a 5 ms flash": [[0, 2e8], [5e-3, 2e8]],
    "a 1 µs flash": [[0, 1e12], [1e-6, 1e12]],
    "a 3 µs triangle": [[0, 0], [1e-6, 1e11], [3e-6, 0]],
    "a train": [
        [20 * pulse + time, flux]
        for pulse in range(5)
        for time, flux in [(0, 0), (1e-3, 5e7), (5e-3, 0)]
    ],
}


@cache
def impulse(time):
    """The rise after 1 J/m²."""
    value = inverse_laplace(lambda s: annulus(np.sqrt(s), 0.4, 0), time / UNIT, 16)
    return value * 0.05 / 45 / UNIT


def convolved(history, time):
    nodes, weights = np.polynomial.legendre.leggauss(2)
    return sum(
        weight * (end - begin) * (first + share * (last - first))
        * impulse(time - begin - share * (end - begin))
        for (begin, first), (end, last) in pairwise(history)
        for share, weight in zip((nodes + 1) / 2, weights / 2, strict=True)
        if first or last
    )  # fmt: skip


@pytest.mark.parametrize("name", HISTORIES)
def test_pulses_match_the_closed_form(name):
    setup = Setup(
        Outline.circle(0.05),
        points(0.05 * turn(3)),
        diffusivity=1.2e-5,
        conductivity=45,
        heaters=[Heater(history=HISTORIES[name])],
    )
    record = torchheat.simulate(setup, points(0.02 * turn(64))[None, None], duration=300, step=0.5)
    rows = [40, 41, 42, 44, 50, 80, 81, 120, 202, 400, 640]
    exact = [convolved(HISTORIES[name], record.time[row].item()) for row in rows]
    np.testing.assert_allclose(record.temperature[0, rows, 0], exact, atol=2e-5 * max(exact))


def test_a_decay_under_a_ramp_matches_its_closed_form():
    rates, time = np.array([0, 1e-5, 1.1e-3, 3.0]), np.array([-1, 0.5, 1.0, 2.5])
    states = driven(rates, np.array([0.0, 0.7]), np.array([[0], [0.7]]), np.ones((2, 1)), time)
    after, rate = time.clip(0)[:, None], rates[1:]
    exact = np.c_[after**2 / 2, (np.expm1(-rate * after) + rate * after) / rate**2]
    np.testing.assert_allclose(states[..., 0], exact, rtol=1e-9)
