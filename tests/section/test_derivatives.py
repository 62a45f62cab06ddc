from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.samples import case
from torchheat import Settings, Uncertainty
from torchheat.api.solve import problem_of
from torchheat.records.intake import logs_of, take_in
from torchheat.section.inverse import residual
from torchheat.section.inverse.layout import Layout

CIRCLES = [[0.35, 0.1, -1.4], [-0.4, -0.2, -1.8]]
FRAME = [0.6, 0.3, -0.4]


@pytest.mark.parametrize("wall", ["fixed", "insulated", 3000.0])
@pytest.mark.parametrize("layout", [Layout(1, 4), Layout(2, 3), Layout(1, 4, bent=True)], ids=str)
def test_every_column_of_the_jacobian_matches_finite_differences(wall, layout, monkeypatch):
    doubt = Uncertainty(diffusivity=0.1, heating=0.1, sensor_gain=0.01)
    setup = replace(case("half-covered").setup, wall=wall, surface_loss=200.0, uncertainty=doubt)
    ((window, group),) = take_in(
        setup, list(logs_of(setup, case("half-covered").record, 0)), Settings(order=4)
    )[0].items()
    problem = replace(problem_of(setup, window, Settings()), precision=torch.float64)
    generator = np.random.default_rng(0)
    shapes = [
        np.r_[circle, 0.05 * generator.standard_normal(2 * layout.modes), FRAME * layout.bent]
        for circle in CIRCLES[: layout.cavities]
    ]
    point = torch.from_numpy(np.concatenate([*shapes, 0.03 * generator.standard_normal(18)]))

    whitened = []
    monkeypatch.setattr(
        residual, "decouple", lambda _, white: whitened.append(white.flatten(1, 2)) or whitened[-1]
    )
    step = 1e-5 * torch.eye(len(point), dtype=torch.float64)[:-14]  # two of the gains stand for all
    trials = torch.cat([point[None], point + step, point - step])
    residual.linearise(
        problem,
        layout,
        group.data[0][torch.zeros(len(trials), dtype=torch.long)],
        trials,
        (128, 48),
    )
    ahead, behind = whitened[0][1:, :, -1].chunk(2)
    differences, exact = (ahead - behind) / 2e-5, whitened[0][0].T[: len(step)]
    assert ((differences - exact).norm(dim=1) / exact.norm(dim=1)).max() < 1e-6
