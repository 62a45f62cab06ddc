"""Verdicts, on walls whose distances are known in closed form, and on the steel bar."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import torchheat
from tests.io.drawing_samples import circle
from tests.io.file_samples import CASES
from torchheat.setups.acceptance import Acceptance, judge
from torchheat.setups.loops import as_table

MM = 1e-3
BAR = torchheat.Outline.circle(0.05)
BORE, OTHER = circle(10 + 5j, 15, 256) * MM, circle(-25 - 5j, 8, 256) * MM


def on_walls(limit, walls, sd=0.1, depth_seen=math.inf, trusted=True):
    """As for a plate, which has no outline. In mm."""
    walls = np.array(walls, float) * MM
    return judge(
        Acceptance(min_wall=limit * MM),
        trusted=trusted,
        min_wall=walls,
        min_wall_sd=np.ones_like(walls) * sd * MM,
        depth_seen=depth_seen * MM,
        boundary=np.zeros((len(walls), 0, 2)),
        sigma=np.zeros((len(walls), 0)),
        outline=None,
    )


def on_shapes(drawn, found, sigma=0.05, depth_seen=math.inf, **limits):
    found = np.array(found, complex).reshape(-1, 256)
    return judge(
        Acceptance(nominal=[as_table(wall) for wall in drawn], tolerance=0.5 * MM, **limits),
        trusted=True,
        min_wall=0.05 - np.abs(found).max(1),
        min_wall_sd=np.full(len(found), 0.05 * MM),
        depth_seen=depth_seen * MM,
        boundary=as_table(found),
        sigma=np.ones(found.shape) * sigma * MM,
        outline=BAR,
    )


@pytest.mark.parametrize(
    ("options", "word", "reason"),
    [
        (
            {"walls": [3.2]},
            "pass",
            "The thinnest wall, 3.20 ± 0.20 mm, is above the 3 mm required.",
        ),
        ({"walls": [3.19]}, "unsure", "may be above or below"),
        ({"walls": [2.81]}, "unsure", "may be above or below"),
        ({"walls": [2.8]}, "fail", "is below the 3 mm"),
        ({"walls": [9, 2, math.nan]}, "fail", "over cavity 2"),
        ({"walls": [2, 2.5], "sd": [2, 0.1]}, "fail", "over cavity 2"),
        ({"walls": [4, 9], "sd": [0.1, 4]}, "unsure", "over cavity 2"),
        ({"walls": [9], "sd": math.nan}, "unsure", "may be above or below"),
        ({"walls": [1], "trusted": False}, "unsure", "cannot be trusted"),
        ({"walls": [math.nan]}, "pass", "No cavity was found"),
        ({"walls": [], "depth_seen": 4}, "pass", "No cavity was found"),
        ({"walls": [], "depth_seen": 2}, "unsure", "sees only 2 mm deep"),
        ({"walls": [9], "depth_seen": 2}, "unsure", "sees only 2 mm deep"),
        ({"walls": [1], "depth_seen": 2}, "fail", "is below"),
    ],
)
def test_a_least_wall(options, word, reason):
    verdict = on_walls(3, **options)
    assert verdict.word == word and reason in verdict.reason


@given(st.floats(0, 1.5), st.floats(0, 2 * math.pi), st.floats(0.01, 0.4))
def test_a_shifted_circle_deviates_by_its_shift(shift, angle, sigma):
    low, high = shift - 1.96 * sigma, shift + 1.96 * sigma
    if min(abs(low - 0.5), abs(high - 0.5)) > 0.005:
        word = on_shapes([BORE], [BORE + shift * MM * np.exp(1j * angle)], sigma).word
        assert word == ("fail" if low > 0.5 else "pass" if high < 0.5 else "unsure")


def test_the_reason_says_where_and_how_far():
    dent = BORE - 2j * MM * np.exp(-(((np.arange(256) - 64) / 12) ** 2))
    assert on_shapes([BORE], [dent]).reason.startswith(
        "At its worst, near (10, 18) mm, the cavity's wall lies 2.000 ± 0.098 mm from the drawn one"
    )


def test_one_loose_stretch_keeps_a_part_from_passing_but_not_from_failing():
    sigma = np.where(np.arange(256) < 20, 5, 0.05)
    assert on_shapes([BORE], [BORE], sigma).word == "unsure"
    assert on_shapes([BORE], [BORE + MM], sigma).word == "fail"


def test_a_drawn_slot_that_the_part_lacks():
    slotted = np.r_[BORE[1:], BORE[0] + 6 * MM]
    assert on_shapes([slotted], [BORE]).word == "fail"


@pytest.mark.parametrize(
    ("drawn", "found", "options", "word", "reason"),
    [
        ([BORE, OTHER], [OTHER, BORE], {}, "pass", "is within the tolerance of 0.5 mm"),
        ([BORE], [BORE, OTHER], {}, "fail", "is beyond"),
        ([BORE, OTHER], [BORE], {}, "fail", "drawn near (-25, -5) mm was not found"),
        ([BORE], [], {}, "fail", "was not found"),
        ([BORE], [], {"depth_seen": 20}, "unsure", "sees only 20 mm deep"),
        ([circle(0, 2) * MM], [], {}, "unsure", "one so small"),
        ([BORE], [BORE], {"min_wall": 0.03}, "fail", "is below the 30 mm"),
        ([BORE], [BORE], {"min_wall": 0.02}, "pass", "required. At its worst"),
    ],
)
def test_drawn_cavities(drawn, found, options, word, reason):
    verdict = on_shapes(drawn, found, **options)
    assert verdict.word == word and reason in verdict.reason


@pytest.mark.slow
def test_the_steel_bar_against_its_true_wall():
    folder = CASES / "steel-bar"
    setup = torchheat.load_setup(folder / "setup.toml")
    truth = torchheat.load_boundary(folder / "truth.csv")[0].numpy()
    wall = 0.05 - np.hypot(*truth.T).max()

    def result(**limits):
        limited = replace(setup, acceptance=Acceptance(**limits))
        return torchheat.reconstruct(limited, folder / "record.csv")

    under = result(min_wall=wall - 3 * MM)
    assert under.verdict == ("pass",)
    assert result(min_wall=wall + 3 * MM).verdict == ("fail",)
    assert result(min_wall=float(under.min_wall + under.min_wall_sd)).verdict == ("unsure",)
    # The band is about ± 0.9 mm on the cavity's deep side, so it cannot settle 0.5 mm.
    assert result(nominal=[truth], tolerance=0.5 * MM).verdict == ("unsure",)
    assert result(nominal=[truth], tolerance=2 * MM).verdict == ("pass",)
    assert result(nominal=[truth + np.array([0, 4 * MM])], tolerance=2 * MM).verdict == ("fail",)
