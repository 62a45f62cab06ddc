"""`torchheat check`: each slip is pointed out, and sound input raises no doubt."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.io.file_samples import CASES
from torchheat import demo


def doubts(ran):
    return [line[4:] for line in ran.out.splitlines() if line.startswith("  ! ")]


@pytest.mark.parametrize(
    "case", ["worn-pipe", "concrete-void", "half-covered", "measured-flux", "rough-numbers"]
)
@pytest.mark.slow
def test_a_sound_experiment_raises_no_doubt(cli, case):
    ran = cli("check", CASES / case / "setup.toml", CASES / case / "record.csv", "--no-plot")
    expected = ["no sensor"] if case == "half-covered" else []
    assert ran.status == 0 and len(doubts(ran)) == len(expected), ran.out
    assert all(word in doubt for word, doubt in zip(expected, doubts(ran), strict=True))


@pytest.mark.slow
def test_words_and_a_picture(cli, bar, put):
    put("logs/a.csv"), put("logs/b.csv", "sound")
    Path("logs/c.csv").write_text("time,S01\n0,1\n")
    Path("logs/notes.docx").write_text("notes")
    ran = cli("check", bar, "logs")
    assert ran.status == 1
    for said in (
        "100 mm by 100 mm",
        "Sensors: 32, S01 to S32.",
        "diffusivity 12 mm²/s",
        "Heater: 20000 W/m², from 0 to 60 s.",
        "S01 to S32: ",
        "641 rows, 0.5 s apart, from -20 to 300 s.",
        "with 0.02 K of noise",
        "! It cannot be read: no column for 'S02'",
        "notes.docx",
        "3 records: 2 clear, 0 with doubts, 1 refused.",
    ):
        assert said in ran.out
    with Image.open("setup.check.png") as picture:
        assert picture.width > picture.height


def test_a_record_that_reconstruct_would_refuse(cli, bar):
    header, *lines = (demo.RECORDS / "bore.csv").read_text().splitlines()
    Path("a.csv").write_text("\n".join([header, *lines[:30]]))
    ran = cli("check", bar, "a.csv", "--no-plot")
    assert ran.status == 1 and "It cannot be used: it ends at -5.5 s" in doubts(ran)[-1]


def test_a_setup_alone(cli, bar):
    assert cli("check", bar, "--out", "seen/a.png").status == 0 and Path("seen/a.png").exists()
    assert "ends in .png" in cli("check", bar, "--out", "sensors.csv").refusal()


def column(index, change):
    def apply(rows):
        rows[:, index] = change(rows[:, index])
        return rows

    return apply


SLIPS = [
    (column(slice(1, None), lambda t: 1.8 * t + 32), 'for °F, set temperature_unit = "degF"'),
    (column(slice(1, None), lambda t: t / 4), "is 0.25 times a sound part's"),
    (column(slice(1, None), lambda t: -t), "Check the sign of `flux`"),
    (column(0, lambda t: t + 20), "The heating seems to start at 20 s, not 0 s"),
    (column(0, lambda t: t / 60), "heat has gone only about 7.7 mm deep"),
    (column(0, lambda t: t * 1000), "Is the time in ms?"),
    (column(5, lambda t: 21), "Dead, stuck or off the part, by how little they change: 'S05'"),
    (column(6, lambda t: 42 - t), "as with reversed leads: 'S06'"),
    (column(7, lambda t: np.nan), "Many readings are missing from 'S07'"),
    (lambda rows: rows[40:], "almost no rows before the heating"),
    (lambda rows: rows[:45], "only 4 rows after the heating starts"),
    (lambda rows: rows[:2], "only 0 rows after the heating starts"),
    (column(slice(1, None), lambda t: np.resize(t[:40], t.shape)), "Was the heater on?"),
]


@pytest.mark.parametrize(("slip", "doubt"), SLIPS, ids=[case[1] for case in SLIPS])
def test_a_slip_in_a_record(cli, bar, slip, doubt):
    header, *lines = (demo.RECORDS / "bore.csv").read_text().splitlines()
    rows = slip(np.loadtxt(lines, delimiter=","))
    np.savetxt("a.csv", rows, delimiter=",", header=header, comments="")
    assert doubt in doubts(cli("check", bar, "a.csv", "--no-plot"))[0]


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("1.2e-5", "12", "No common solid has a diffusivity of 12"),
        ("45.0", "0.45", "Conductivity over diffusivity is 0.0375 MJ"),
        ('wall = "fixed"', "wall = 1.5", "Is it in kW"),
        (
            "off = 60.0",
            'off = 60\n[acceptance]\nmin_wall = 0.03\ntolerance = 1e-3\nnominal = "bore.csv"',
            "as drawn would fail",
        ),
    ],
)
def test_a_slip_in_the_setup(cli, bar, old, new, doubt):
    shutil.copy(demo.TRUTH / "bore.csv", ".")
    bar.write_text(bar.read_text().replace(old, new))
    (found,) = doubts(cli("check", bar, "--no-plot"))
    assert doubt in found


@pytest.mark.slow
def test_the_plate_that_init_writes(cli):
    assert "plate/film.npz" in cli("init", "plate", "--plate").out.splitlines()[-1]
    ran = cli("check", "plate/setup.toml", "plate/film.npz")
    assert ran.status == 0 and "Plate: 10 mm thick" in ran.out and Path("setup.check.png").exists()
