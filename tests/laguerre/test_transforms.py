"""`torch.func` on the direct problems, against finite differences and plain calls."""

import numpy as np
import pytest
import torch
from torch.func import grad, hessian, jacfwd, jacrev, vmap

from tests.marks import forward_mode
from tests.samples import lopsided, points, turn
from torchheat import InputError, laguerre

SURFACE, WALL = points(turn(16)), points(lopsided(16))
FLUX = torch.from_numpy(np.random.default_rng(0).standard_normal((1, 3, 16)))
AT = points(np.array([-0.6 + 0.1j, 0.1 + 0.6j]))
NUMBERS = torch.tensor([0.02, 1.1, 0.7], dtype=torch.float64)
CALLS = {
    "forward": laguerre.forward,
    "dirichlet": laguerre.dirichlet,
    "interior": lambda part, wall, flux: laguerre.interior(part, wall, flux, AT.to(wall)),
    "fundamental": lambda part, wall, flux: laguerre.fundamental(wall.norm(dim=-1), order=2),
}


def model(name, dtype=torch.float64):
    """Of a shift, a size and a strength. Its part is new, so a transform meets empty caches."""
    part = laguerre.Part(SURFACE.to(dtype), order=2)

    def values(numbers):
        wall = WALL.to(dtype) * numbers[1] + numbers[0]
        return CALLS[name](part, wall[None], FLUX.to(dtype) * numbers[2] ** 2).flatten()[:6]

    return values


def differences(function, step=1e-5):
    steps = step * torch.eye(3, dtype=torch.float64)
    return (
        torch.stack([function(NUMBERS + s) - function(NUMBERS - s) for s in steps], -1) / step / 2
    )


@forward_mode
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("transform", [jacrev, jacfwd])
def test_jacobians_match_finite_differences(name, transform):
    function = model(name)
    torch.testing.assert_close(transform(function)(NUMBERS), differences(function))


@pytest.mark.parametrize("name", CALLS)
def test_vmap_matches_a_loop(name):
    function, many = model(name), torch.stack([NUMBERS, NUMBERS * 0.9], 1)
    for call in (function, grad(lambda numbers: function(numbers).square().sum())):
        torch.testing.assert_close(vmap(call, 1)(many), torch.stack([call(own) for own in many.T]))


@forward_mode
@pytest.mark.parametrize(
    ("second", "dtype", "tolerance"),
    [
        (hessian, torch.float64, 1e-7),
        (lambda f: jacrev(jacrev(f)), torch.float64, 1e-7),
        (lambda f: jacrev(jacfwd(f)), torch.float64, 1e-7),
        (lambda f: jacfwd(jacfwd(f)), torch.float64, 1e-7),
        (hessian, torch.float32, 1e-4),
        (lambda f: lambda x: torch.autograd.functional.hessian(f, x), torch.float32, 1e-4),
    ],
)
def test_second_derivatives_match_finite_differences(second, dtype, tolerance):
    plain, function = model("forward"), model("forward", dtype)
    expected = differences(grad(lambda numbers: plain(numbers).sum()))
    found = second(lambda numbers: function(numbers).sum())(NUMBERS.to(dtype))
    assert (found - expected).abs().max() < tolerance * expected.abs().max()


def test_a_part_can_be_made_inside_a_transform():
    def total(wall):
        return laguerre.forward(laguerre.Part(SURFACE * 1, order=2), wall[None], FLUX).sum()

    wall = WALL.clone().requires_grad_()
    torch.testing.assert_close(grad(total)(WALL), torch.autograd.grad(total(wall), wall)[0])
    with pytest.raises(InputError, match=r"^surface: .*`vmap` cannot map"):
        vmap(lambda surface: laguerre.Part(surface).surface)(SURFACE[None])


def test_a_bad_wall_is_refused_inside_a_transform():
    with pytest.raises(InputError, match=r"^cavity: a cavity of sample 1 touches"):
        vmap(model("forward"))(torch.stack([NUMBERS, NUMBERS + 1]))


def test_arrays_follow_the_part():
    part = laguerre.Part(SURFACE.numpy().astype(np.float32), order=2)
    found = laguerre.forward(part, WALL[None].numpy(), FLUX.numpy())
    assert torch.equal(found, laguerre.forward(part, WALL[None].float(), FLUX.float()))
