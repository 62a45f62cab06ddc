import numpy as np
import pytest
import torch
from scipy import optimize, stats

from tests.fitting.curves import BLOCKS, NOISE, TIME, curve, fit, noisy

SD = np.concatenate([block.sd.ravel() for block in BLOCKS])
MEAN = BLOCKS.each("mean")


def truths(count):
    generator = np.random.default_rng(1)
    wave = generator.uniform((2, 0.4, 2), (4, 1.2, 4), (count, 3))
    return torch.from_numpy(np.c_[wave, generator.normal(0, SD[3:], (count, 10))])


def test_the_minimum_and_its_covariance_are_scipys():
    values = noisy(truths(3))
    found = fit(values)[2]
    for row, data in enumerate(values):

        def residual(point, data=data):
            return np.r_[(curve(torch.from_numpy(point)) - data) / NOISE, (point - MEAN) / SD]

        best = optimize.least_squares(residual, truths(3)[row].numpy(), xtol=1e-12)
        np.testing.assert_allclose(found.point[row], best.x, atol=1e-4)
        covariance = found.spread[row].T @ found.spread[row]
        np.testing.assert_allclose(covariance, np.linalg.inv(best.jac.T @ best.jac), atol=2e-6)


def test_the_deviance_is_that_of_the_linearised_model():
    values = noisy(truths(1))
    found = fit(values)[2]
    point = found.point[0]
    jacobian = torch.func.jacrev(curve)(point).numpy()
    centre = curve(point).numpy() + jacobian @ (MEAN - point.numpy())
    covariance = NOISE**2 * np.eye(len(TIME)) + jacobian * SD**2 @ jacobian.T
    exact = -2 * stats.multivariate_normal(centre, covariance).logpdf(values[0])
    constant = len(TIME) * np.log(2 * np.pi * NOISE**2)
    assert found.deviance.item() == pytest.approx(exact - constant, abs=0.01)


def test_the_error_bars_hold_the_truth():
    found = fit(noisy(truths(200)))[2]
    assert found.settled.all()
    assert 0.93 < ((found.point - truths(200)).abs() < 1.96 * found.variance.sqrt()).sum() / 2600
    assert (found.cost / found.freedom).mean() == pytest.approx(1, abs=0.03)


def test_a_sample_that_is_not_finite_spares_the_others():
    values = noisy(truths(3))
    alone = fit(values[2:])[2]
    values[1, 5] = torch.nan
    found = fit(values)[2]
    assert found.cost[1] == torch.inf
    torch.testing.assert_close(found.point[2:], alone.point)
