"""From record files to result files."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import torchheat
from torchheat import demo

CASES = Path(__file__).parents[1] / "cases"


def case(name):
    return CASES / name / "setup.toml", CASES / name / "record.csv"


def test_a_folder_of_good_sound_and_unreadable_records(cli, bar, put, results):
    put("logs/bore.csv"), put("logs/sound.csv", "sound")
    Path("logs/broken.csv").write_text("time,S01\n0,1\n")
    ran = cli("reconstruct", bar, "logs", "--out", "out")

    assert ran.status == 1
    entries = results()
    statuses = {name: entry["status"] for name, entry in entries.items()}
    assert statuses == {"bore": "converged", "broken": "bad_input", "sound": "no_cavity"}
    assert set(os.listdir("out")) == {
        *("bore.boundary.csv", "bore.png", "sound.png"),
        *("results.json", "summary.csv", "report.html", "journal.jsonl"),
    }
    assert "3 records: 1 converged, 1 no_cavity, 1 bad_input" in ran.out
    assert "3/3" in ran.err and "3/3" not in ran.out
    assert f"error: {Path('logs/broken.csv')}: " in ran.err

    found = torchheat.load_boundary("out/bore.boundary.csv")
    assert found.shape[1] >= 200
    truth = torchheat.load_boundary(demo.TRUTH / "bore.csv")
    assert torchheat.shape_error(found[None], truth[None]) < 0.015
    (cavity,) = entries["bore"]["cavities"]
    low, high = cavity["min_wall_interval"]
    assert low < cavity["min_wall"] < high
    with open("out/summary.csv", newline="") as file:
        rows = {row["record"]: row for row in csv.DictReader(file)}
    assert float(rows["bore"]["area"]) == cavity["area"]
    assert (rows["sound"]["cavity"], rows["broken"]["misfit"]) == ("", "")
    with Image.open("out/bore.png") as image:
        assert image.size == (1200, 640)


def test_fitted_numbers_are_reported(cli, results):
    assert cli("reconstruct", *case("rough-numbers"), "--out", "out", "--no-plot").status == 0
    fitted = results()["record"]["fitted"]
    assert fitted["diffusivity"]["value"] == pytest.approx(1.06 * 1.2e-5, rel=0.01)
    assert fitted["heating"]["value"] == pytest.approx(0.85 * 20000, rel=0.01)
    assert 0 < fitted["heating"]["factor_sd"] < 0.05
    assert fitted["gains"]["S01"]["value"] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_a_setting_reaches_the_solver_and_an_unsure_result_says_so(cli, bar, put, results):
    ran = cli("reconstruct", bar, put("a.csv"), "--out", "out", "--max-steps", 1)
    entry = results()["a"]
    assert (ran.status, entry["trusted"]) == (1, False)
    (row,) = (line for line in ran.out.splitlines() if line.startswith("a "))
    assert entry["status"] in row and "?" in row and "±" not in row


def test_records_of_one_name_keep_their_own_results(cli, bar, put, results):
    files = [
        put("monday/part.csv"),
        put("tuesday/Part.csv", "pore"),
        put("tuesday/part.txt", "slot"),
    ]
    assert cli("reconstruct", bar, *files, "--out", "out", "--no-plot").status == 0
    entries = results().values()
    assert [entry["source"] for entry in entries] == [str(file) for file in files]
    assert len({Path("out", entry["boundary"]).read_bytes() for entry in entries}) == 3


@pytest.mark.parametrize("name", ["summary.csv", "a.boundary.csv"])
def test_a_record_is_never_overwritten(cli, bar, put, name):
    record = put(f"out/{name}")
    before = record.read_bytes()
    os.symlink(record, "link.csv")
    for path in (record, "link.csv"):
        line = cli("reconstruct", bar, put("a.csv"), path, "--out", "out").refusal()
        assert "would be overwritten" in line
    assert record.read_bytes() == before


def test_a_file_of_the_setup_is_never_overwritten(cli, bar, put):
    os.rename("outline.csv", "a.boundary.csv")
    bar.write_text(bar.read_text().replace('"outline.csv"', '"a.boundary.csv"'))
    assert "would be overwritten" in cli("reconstruct", bar, put("a.csv"), "--out", ".").refusal()


def test_results_may_go_beside_the_records_again_and_again(cli, bar, put, results):
    put("a.csv")
    for _ in range(2):
        assert cli("reconstruct", bar, ".", "--out", ".", "--no-plot").status == 0
        assert list(results(".")) == ["a"]


def test_no_output_of_an_earlier_run_passes_for_current(cli, bar, put):
    cli("reconstruct", bar, put("a.csv"), "--out", "out")
    Path("out/notes.txt").write_text("mine")
    cli("reconstruct", bar, put("a.csv", "sound"), "--out", "out", "--no-plot")
    assert set(os.listdir("out")) == {"results.json", "summary.csv", "journal.jsonl", "notes.txt"}


def test_a_renamed_result_leaves_no_old_files(cli, bar, put):
    first = put("x/a.csv")
    cli("reconstruct", bar, first, "--out", "out", "--no-plot")
    cli("reconstruct", bar, first, put("y/a.csv"), "--out", "out", "--no-plot")
    names = {path.name for path in Path("out").glob("*.boundary.csv")}
    assert names == {"x-a.boundary.csv", "y-a.boundary.csv"}


def test_a_run_that_cannot_start_leaves_the_earlier_one(cli, bar, put):
    call = ("reconstruct", bar, put("a.csv"), "--out", "out", "--no-plot")
    cli(*call)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert cli(*call, "--device", "abacus").status == 2
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_record_that_vanishes_before_its_picture_keeps_its_result(
    cli, bar, put, results, monkeypatch
):
    record, solve = put("a.csv"), torchheat.reconstruct

    def solve_then_remove(*arguments, **options):
        result = solve(*arguments, **options)
        record.unlink()
        return result

    monkeypatch.setattr(torchheat, "reconstruct", solve_then_remove)
    assert cli("reconstruct", bar, record, "--out", "out").status == 0
    assert "No picture was drawn" in results()["a"]["message"]


@pytest.mark.slow
def test_a_part_far_from_the_origin_keeps_its_digits(cli, bar, put):
    call = ("reconstruct", bar, put("a.csv"), "--no-plot", "--out")
    cli(*call, "near")
    for name in ("outline.csv", "sensors.csv"):
        header, *rows = (line.split(",") for line in Path(name).read_text().splitlines())
        moved = [[*row[:-2], *(repr(float(cell) + 5e4) for cell in row[-2:])] for row in rows]
        Path(name).write_text("\n".join(map(",".join, [header, *moved])))
    cli(*call, "far")
    near, far = (
        np.loadtxt(f"{out}/a.boundary.csv", delimiter=",", skiprows=1)[:, 1:3]
        for out in ("near", "far")
    )
    assert np.abs(far - 5e4 - near).max() < 1e-5


@pytest.mark.slow
def test_odd_names_in_a_plain_terminal_with_lean_imports(bar, put, tmp_path):
    record = put("[red]温度 $x^{$ \x1b[2J.csv")
    program = (
        "import atexit, sys; from torchheat.cli import main\n"
        "heavy = {'dask', 'lightning', 'matplotlib.pyplot', 'scipy'}\n"
        "atexit.register(lambda: print('imported:', sorted(heavy & set(sys.modules))))\n"
        "main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "reconstruct", bar, record, "--out", tmp_path / "out"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0, done.stderr
    assert r"[red]\u6e29\u5ea6 $x^{$ \x1b[2J" in done.stdout
    assert "Warning" not in done.stderr
    assert done.stdout.endswith("imported: []\n")


def test_verdicts_reach_every_output_and_leave_the_exit_status_alone(cli, bar, put, results):
    # The true thinnest walls are 18.5 mm for bore, 16 mm for slot and 13.2 mm for pore.
    bar.write_text(f'{bar.read_text()}\n[acceptance]\nmin_wall = "16 mm"\n')
    ran = cli(
        "reconstruct", bar, put("a.csv"), put("b.csv", "slot"), put("c.csv", "pore"), "--out", "out"
    )
    verdicts = {"a": "pass", "b": "unsure", "c": "fail"}
    assert ran.status == 0
    assert {name: entry["verdict"] for name, entry in results().items()} == verdicts
    with open("out/summary.csv", newline="", encoding="utf-8") as file:
        assert {row["record"]: row["verdict"] for row in csv.DictReader(file)} == verdicts
    assert ran.out.splitlines()[2].split()[:2] == ["c", "fail"]
    assert results()["c"]["verdict_reason"] in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_flawed_bench_is_fitted_unless_it_is_called_ideal(cli, bar, put, results):
    call = ("reconstruct", bar, put("a.csv", "flawed"), "--out", "out", "--no-plot", "--resume")
    assert cli(*call).status == 0
    assert results()["a"]["fitted"]["sensor_lags"]["S15"]["value"] == pytest.approx(2.0, abs=0.3)
    ran = cli(*call, "--bench", "ideal")
    assert "options changed" in ran.err
    assert (results()["a"]["status"], results()["a"]["fitted"]) == ("poor_fit", {})


def test_each_file_of_a_folder_is_read_or_named(cli, bar, put, results):
    put("logs/a.csv", "sound")
    for name in ("photo.jpg", "\x1b[2J.docx"):
        Path("logs", name).write_bytes(b"\xff\xd8\xff\x00")
    for _ in range(2):
        ran = cli("reconstruct", bar, "logs", "--out", "logs/out", "--no-plot")
        skipped = " ".join(line for line in ran.err.splitlines() if line.startswith("Skipped"))
        assert "photo.jpg" in skipped and r"\x1b[2J.docx" in skipped
        assert str(Path("logs/out")) not in skipped
    assert (ran.status, list(results("logs/out"))) == (0, ["a"])
