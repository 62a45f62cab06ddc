import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

import torchheat
from tests.samples import lot, solved_lot
from torchheat import InputError, Outline

pytestmark = pytest.mark.slow
LINE = lot("line")
REFERENCE = LINE.folder / "reference.npz"
FORMAT_1 = Path(__file__).parents[1] / "stored" / "bench-format-1.json"


@cache
def calibration(parts, sound):
    return torchheat.calibrate(LINE.setup, LINE.files * parts, sound=[REFERENCE] * sound)


@pytest.mark.parametrize(("parts", "sound"), [(1, 1), (1, 0)])
def test_a_calibrated_line_meets_its_limits(parts, sound):
    result = torchheat.reconstruct(LINE.setup, LINE.files, bench=calibration(parts, sound))
    assert set(result.status) == {"converged"}
    assert LINE.errors(result).quantile(0.5) <= 0.045
    assert LINE.errors(result).max() <= 0.09
    assert 0.88 <= LINE.coverages(result).mean() <= 0.99
    assert "afresh" not in "".join(result.message)


def test_one_sound_reference_already_helps():
    result = torchheat.reconstruct(LINE.setup, LINE.files, bench=calibration(0, 1))
    assert set(result.status) == {"converged"}
    assert LINE.errors(result).mean() < 0.92 * LINE.errors(solved_lot("line")).mean()
    assert 0.88 <= LINE.coverages(result).mean() <= 0.99


def test_the_fixture_is_found_within_its_error_bars():
    truth, fitted = json.loads((LINE.folder / "flaws.json").read_text()), calibration(1, 1).fitted
    for name, true in (("heater_lag", "heater_lag"), ("surface_loss", "loss"), ("scan", "scan")):
        assert abs(fitted[name]["value"] - truth[true]) < 3 * fitted[name]["sd"], name
    value, sd = np.array([[*item.values()] for item in fitted["sensor_shifts"].values()]).T
    assert np.mean(((value - truth["slip"]) / sd) ** 2) < 2
    assert sd.mean() < 0.5 * np.std(truth["slip"])
    assert not {"heating", "clock", "drift", "diffusivity"} & fitted.keys()


def test_the_start_the_heating_and_the_material_stay_free():
    record = torchheat.load_record(LINE.files[0], LINE.setup)
    other = torchheat.Records(record.time + 0.4, 1.1 * record.temperature)
    usual, changed = (
        torchheat.reconstruct(LINE.setup, each, bench=calibration(1, 1)) for each in (record, other)
    )
    assert "afresh" not in changed.message[0]
    assert changed.heating_factor / usual.heating_factor == pytest.approx(1.1, abs=0.01)
    late = changed.fitted[0]["clock"]["value"] - usual.fitted[0]["clock"]["value"]
    assert late == pytest.approx(0.4, abs=0.05)
    assert "diffusivity" in changed.fitted[0]
    assert torchheat.shape_error(changed.boundary, usual.boundary) < 0.01


def test_a_saved_or_pickled_calibration_gives_the_same_wall(tmp_path):
    found = calibration(0, 1)
    found.save(tmp_path / "bench.json")
    walls = [
        torchheat.reconstruct(LINE.setup, LINE.files[2], bench=bench).boundary
        for bench in (found, tmp_path / "bench.json", pickle.loads(pickle.dumps(found)))
    ]
    assert torch.equal(walls[0], walls[1])
    assert torch.equal(walls[0], walls[2])


def test_a_bench_file_of_format_1_opens():
    result = torchheat.reconstruct(LINE.setup, LINE.files[0], bench=FORMAT_1)
    assert "afresh" not in result.message[0]
    assert torchheat.shape_error(result.boundary, LINE.truth[:1]) < 0.02


def test_a_record_from_another_fixture_is_fitted_afresh_and_says_so():
    bar = lot("bar")
    result = torchheat.reconstruct(LINE.setup, bar.files, bench=calibration(0, 1))
    assert result.status == ("converged",)
    assert "fitted afresh" in result.message[0]
    assert bar.errors(result) < 0.035


def test_records_that_do_not_belong_are_left_out_by_name(tmp_path):
    strange, holed = lot("bar").files[0], LINE.files[6]
    parts = [*LINE.files[:3], strange, tmp_path / "gone.csv"]
    found = torchheat.calibrate(LINE.setup, parts, sound=[REFERENCE, holed])
    assert set(found.records) == {"reference", "part01", "part02", "part03"}
    assert "shows a cavity" in found.left_out[str(holed)]
    assert "same fixture" in found.left_out[str(strange)]
    assert "gone" in found.left_out
    with pytest.raises(InputError, match="no record could be used"):
        torchheat.calibrate(LINE.setup, sound=holed)
    with pytest.raises(InputError, match="expected 1 to"):
        torchheat.calibrate(LINE.setup)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"outline": Outline.circle(0.051)}, "another outline"),
        ({"sensor_names": [f"T{i}" for i in range(32)]}, r"other sensors \(S01 is not in both"),
        ({"sensors": np.roll(LINE.setup.sensors, 1, 0)}, r"other sensors \(S.. has moved by 9"),
    ],
)
def test_a_file_for_another_setup_is_refused(change, words):
    with pytest.raises(InputError, match=f"bench-format-1.json: .*{words}"):
        torchheat.reconstruct(replace(LINE.setup, **change), LINE.files[0], bench=FORMAT_1)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda d: d.update(format=2), "newer"),
        (lambda d: d.pop("covariance"), "damaged"),
        (lambda d: d["covariance"].pop(), "damaged"),
        (lambda d: d["covariance"][3].__setitem__(0, 1e6), "damaged"),
        (lambda d: d["parameters"][0].__setitem__(1, [float("nan")]), "damaged"),
        (lambda d: d["parameters"][0].__setitem__(0, "gains "), "damaged"),
    ],
)
def test_a_damaged_file_is_refused(edit, words, tmp_path):
    document = json.loads(FORMAT_1.read_text())
    edit(document)
    (tmp_path / "bench.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"bench.json: .*{words}"):
        torchheat.reconstruct(LINE.setup, LINE.files[0], bench=tmp_path / "bench.json")


def test_the_commands_calibrate_and_use_the_file(cli, results):
    setup = LINE.folder / "setup.toml"
    ran = cli("calibrate", setup, LINE.files[0], "--sound", REFERENCE, "--out", "a/bench.json")
    assert ran.status == 0
    assert "sensors lag 0.7" in ran.out
    options = ("--bench", "a/bench.json", "--out", "out", "--no-plot")
    assert cli("reconstruct", setup, LINE.files[2], *options).status == 0
    assert results()["part03"]["fitted"]["heater_lag"]["value"] == pytest.approx(1.67, abs=0.15)
    assert "give records" in cli("calibrate", setup, "--out", "b.json").refusal()
    assert (
        "overwritten"
        in cli("calibrate", setup, "--sound", "a/bench.json", "--out", "a/bench.json").refusal()
    )
