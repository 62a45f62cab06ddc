import numpy as np
import pytest
import torch

import torchheat
from tests.marks import forward_mode
from tests.samples import case, lopsided, points, turn

CORNERS = 0.005 + 0.016 * np.array([1 + 0.6j, -0.8 + 0.9j, -1 - 0.5j, 0.7 - 0.8j])
SMOOTH = lopsided(64, 0.01 - 0.005j, 0.015)
WALLS = {
    "smooth": SMOOTH,
    "clockwise and closed": np.r_[SMOOTH, SMOOTH[0]][::-1],
    "unevenly spaced": lopsided(240, 0.01 - 0.005j, 0.015)[np.cumsum([5, 7, 8] * 12) - 5],
    "with corners": CORNERS,
}


def rise(wall):
    setup = case("steel-bar").setup
    return torchheat.simulate(setup, wall[None, None], duration=200, step=20).temperature[0, 41:]


@pytest.mark.parametrize("name", WALLS)
def test_the_gradient_in_the_wall_matches_finite_differences(name):
    z = WALLS[name] / 0.02
    wall, motion = (
        points(WALLS[name]),
        points(0.02 * (0.3j + 0.5 * z.conj() + 0.4 * z**2 + 0.2 * z)),
    )
    weights = torch.from_numpy(np.random.default_rng(0).uniform(0, 1, (10, 32)) * turn(32).real)
    step = 4e-3
    change = (rise(wall + step * motion) - rise(wall - step * motion)) / (2 * step)
    (gradient,) = torch.autograd.grad((rise(wall.requires_grad_()) * weights).sum(), wall)
    assert (gradient * motion).sum().item() == pytest.approx(
        (change * weights).sum().item(), rel=2e-3
    )


def test_the_gradient_is_smooth_and_along_the_normal():
    """It is a density on the wall, though the solver looks at far fewer nodes than are given."""
    curve = lopsided(256, 0.01 - 0.005j, 0.015)
    gradient = torch.func.grad(lambda wall: rise(wall).sum())(points(curve)).numpy()
    edge = np.roll(curve, -1) - np.roll(curve, 1)
    density = gradient.view(complex)[:, 0] / (-1j * edge)
    assert (density.real < 0).all()  # a cold wall that comes nearer cools every sensor
    assert np.abs(density.imag).max() < 0.02 * np.abs(density).max()


@forward_mode
def test_forward_mode_and_vmap_agree_with_plain_calls():
    wall = points(SMOOTH)

    def grown(factor):
        return rise(wall * factor)

    factors = torch.tensor([0.996, 1.004], dtype=torch.float64)
    both = torch.func.vmap(grown)(factors)
    torch.testing.assert_close(both[1], grown(factors[1]), atol=1e-5, rtol=0)
    slope = torch.func.jacfwd(grown)(factors.mean())
    assert (slope - (both[1] - both[0]) / 0.008).abs().max() < 1e-3 * slope.abs().max()
