"""`torchheat simulate`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import torchheat
from torchheat import demo

CASES = Path(__file__).parents[1] / "cases"
TIMES = ("--duration", 300, "--step", 0.5)
BORE = demo.TRUTH / "bore.csv"


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def test_the_file_keeps_the_digits_and_matches_finite_elements(cli, bar):
    assert cli("simulate", bar, BORE, "--out", "new/a.csv", *TIMES).status == 0
    written, reference = table("new/a.csv"), table(CASES / "steel-bar/noise-free.csv")
    setup, boundary = torchheat.load_setup(bar), torchheat.load_boundary(BORE)
    exact = torchheat.simulate(setup, boundary[None], duration=300, step=0.5).temperature[0]
    peak = reference[:, 1:].max()
    assert np.abs(written[:, 1:] - exact.numpy()).max() < 1e-6 * peak
    assert written[0, 0] < 0
    heated, reference = written[written[:, 0] >= 0], reference[reference[:, 0] >= 0]
    assert np.abs(heated - reference).max() < 5e-4 * peak


def test_reconstruct_reads_what_simulate_writes(cli, bar, results):
    cli("simulate", bar, BORE, "--out", "logs/a.tsv", *TIMES, "--noise", 0.02)
    cli("simulate", bar, "none", "--out", "logs/b.csv", *TIMES, "--noise", 0.02)
    cli("reconstruct", bar, "logs", "--out", "out", "--no-plot")
    assert [entry["status"] for entry in results().values()] == ["converged", "no_cavity"]
    assert cli("simulate", bar, "out/a.boundary.csv", "--out", "again.csv", *TIMES).status == 0


def test_the_seed_fixes_the_noise(cli, bar):
    for name, seed in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        cli("simulate", bar, "none", "--out", name, *TIMES, "--noise", 0.1, "--seed", seed)
    assert np.array_equal(table("a.csv"), table("b.csv"))
    assert (table("a.csv") - table("c.csv"))[:, 1:].std() == pytest.approx(0.1 * 2**0.5, rel=0.05)


def test_measured_flux_comes_from_another_record(cli, results):
    setup, truth, like = (
        CASES / "measured-flux" / f for f in ("setup.toml", "truth.csv", "record.csv")
    )
    call = ("simulate", setup, truth, "--out", "a.csv", "--duration", 90, "--step", 0.5)
    call += ("--noise", 0.02)
    assert "--like" in cli(*call).refusal()
    assert cli(*call, "--like", like).status == 0
    cli("reconstruct", setup, "a.csv", "--out", "out", "--no-plot")
    assert results()["a"]["status"] == "converged"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("shape.csv --out shape.csv", "would be overwritten"),
        ("shape.csv --out sensors.csv", "would be overwritten"),
        ("shape.csv --out .", "is a folder"),
        ("shape.csv --out a.xlsx", "must end in"),
        ("shape.csv --out a.csv --step 0", "step"),
        ("shape.csv --out a.csv --noise -1", "noise"),
        ("absent.csv --out a.csv", "absent.csv"),
        ("outside.csv --out a.csv", "outside.csv"),
    ],
)
def test_refusals(cli, bar, arguments, cause):
    shutil.copy(BORE, "shape.csv")
    moved = table(BORE) + np.array([0, 0.03, 0])
    np.savetxt("outside.csv", moved, fmt="%g", delimiter=",", header="cavity,x,y", comments="")
    assert cause in cli("simulate", bar, *TIMES, *arguments.split()).refusal()
    assert not Path("a.csv").exists()
