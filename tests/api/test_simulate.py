from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.sparse.linalg import splu

import torchheat
from benchmarks.finite_elements import ring
from tests.oracles import annulus, inverse_laplace
from tests.samples import CASES, case, lopsided, points, turn
from torchheat import Heater, InputError, Outline, Setup


def test_the_steel_bar_matches_finite_elements():
    bar = case("steel-bar")
    exact = torchheat.load_record(CASES / "steel-bar" / "noise-free.csv", bar.setup)
    found = torchheat.simulate(bar.setup, bar.truth, duration=300, step=0.5)
    torch.testing.assert_close(found.time, exact.time)
    assert (found.temperature - exact.temperature).abs().max() < 5e-4 * exact.temperature.max()
    assert torchheat.reconstruct(bar.setup, found).status == ("converged",)


@pytest.mark.parametrize("name", ["concrete-void", "two-channels", "worn-pipe"])
def test_other_cases_differ_from_their_records_by_noise_alone(name):
    setup, record, truth = case(name)
    found = torchheat.simulate(
        setup, truth, duration=record.time[-1].item(), step=record.time.diff()[0].item()
    )
    difference = record.temperature[0] - found.temperature[0]
    assert difference.std(0).mean() < 1.04 * difference[:40].std(0).mean()


@pytest.mark.parametrize(("wall", "inner"), [("fixed", 0.85), ("insulated", 0.5), (3.0, 0.5)])
def test_a_ramp_and_a_jump_match_an_annulus(wall, inner):
    heater = Heater(history=[[0, 0], [0.25, 2], [0.25, 0.5], [9, 0.5]])
    setup = Setup(
        Outline.circle(1),
        points(turn(3)),
        diffusivity=1,
        conductivity=1,
        heaters=[heater],
        wall=wall,
    )
    record = torchheat.simulate(setup, points(inner * turn(64))[None, None], duration=2, step=0.01)
    cooling = {"fixed": None, "insulated": 0.0}.get(wall, wall)

    def response(time, power):
        return inverse_laplace(
            lambda s: annulus(np.sqrt(s), inner, 0, cooling=cooling) / s**power, time
        )

    exact = [
        8 * (response(t, 2) - response(t - 0.25, 2)) - 1.5 * response(t - 0.25, 1)
        for t in record.time.numpy().round(9)
    ]
    np.testing.assert_allclose(record.temperature[0, :, 0], exact, rtol=0, atol=5e-5 * max(exact))


@pytest.mark.slow
def test_a_sharp_rectangle_matches_finite_elements():
    corners = np.array([1.5 + 1j, -1.5 + 1j, -1.5 - 1j, 1.5 - 1j])
    outer = (
        corners[:, None] + np.outer(np.roll(corners, -1) - corners, np.arange(64) / 64)
    ).ravel()
    mesh, sensors = ring(np.roll(lopsided(256, 0.3, 0.4), -32), outer, 12), np.arange(4, 256, 8)
    free = mesh.free

    def transformed(s):
        field = np.zeros(len(mesh.places), complex)
        system = (mesh.stiffness + s * mesh.storage + 0.3 * mesh.surface)[free][:, free]
        field[free] = splu(system.tocsc(), "MMD_AT_PLUS_A").solve(mesh.surface.sum(1).A1[free] / s)
        return field[mesh.outer[sensors]]

    setup = Setup(
        Outline.rectangle(3, 2),
        points(outer[sensors]),
        diffusivity=1,
        conductivity=1,
        surface_loss=0.3,
        heaters=[Heater(flux=1)],
    )
    truth = points(lopsided(128, 0.3, 0.4))[None, None]
    record = torchheat.simulate(setup, truth, duration=1.5, step=0.005)
    for row in (50, 140, 340):
        exact = inverse_laplace(transformed, record.time[row].item(), 12)
        np.testing.assert_allclose(
            record.temperature[0, row], exact, rtol=0, atol=3e-4 * record.temperature.max()
        )
    generator = torch.Generator().manual_seed(0)
    noise = 0.002 * torch.randn(record.temperature.shape, generator=generator)
    result = torchheat.reconstruct(setup, replace(record, temperature=record.temperature + noise))
    assert torchheat.shape_error(result.boundary, truth) < 0.02
    assert "corners were rounded by at most" in result.message[0]


def test_noise_follows_its_seed():
    def noisy(seed):
        return torchheat.simulate(
            case("steel-bar").setup, None, duration=60, step=1, noise=0.1, seed=seed
        ).temperature

    assert torch.equal(noisy(1), noisy(1))
    assert (noisy(1) - noisy(2)).std() == pytest.approx(0.1 * 2**0.5, rel=0.05)


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        ([lopsided(64, 0.04, 0.02)], "touches or leaves the part"),
        ([lopsided(64, 0, 0.02), lopsided(64, 0.01, 0.02)], "cavities 1 and 2 overlap"),
        ([lopsided(64, 0, 0.02), lopsided(64, 0, 0.005)], "cavities 1 and 2 overlap"),
        ([0.01 * np.array([0, 1 + 1j, 1, 1j])], "crosses itself"),
    ],
)
def test_an_impossible_boundary_is_refused(curves, message):
    with pytest.raises(InputError, match=f"^boundary: .*{message}"):
        torchheat.simulate(case("steel-bar").setup, points(np.array([curves])), duration=10, step=1)
