"""Names, chunks, tables and pictures, from results built by hand."""

import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from PIL import Image

from tests.made_results import made_entry, made_picture, made_result, made_setup
from torchheat.cli.results import MOST_ROWS, show_results
from torchheat.report import wording
from torchheat.report.boundary import boundary_files
from torchheat.report.figures import SURE, UNSURE
from torchheat.report.summary import write_results, write_summary
from torchheat.run.folder import write_file
from torchheat.run.names import folded, unique_names
from torchheat.run.tasks import CHUNK_BYTES, CHUNK_RECORDS, Task, chunks

TWO = ((0.02, 0.0), (-0.02, 0.01))


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("x/a.csv y/b.v2.csv", "a b.v2"),
        ("x/a.csv y/a.csv", "x-a y-a"),
        ("x/logs/a.csv y/logs/a.csv", "x-logs-a y-logs-a"),
        ("a.csv a.xlsx", "a-csv a-xlsx"),
        ("a.csv A.csv", "a-2 A"),
        ("x/a.csv y/a.csv x-a.csv", "x-a-2 y-a x-a"),
    ],
)
def test_names_say_what_tells_files_apart(paths, names):
    assert unique_names([Path(path) for path in paths.split()]) == names.split()


PIECES = st.sampled_from(["a", "A", "a-2", "a-a", "a-csv", "é", "e\u0301", "温" * 83])
PATHS = st.builds(
    lambda parts, end: Path(*parts).with_suffix(end),
    st.lists(PIECES, min_size=1, max_size=3),
    st.sampled_from([".csv", ".CSV", ".txt"]),
)


@settings(derandomize=True, deadline=None)
@given(st.lists(PATHS, unique=True))
def test_names_are_distinct_and_fit_a_file_system(paths):
    names = unique_names(paths)
    assert len(set(map(folded, names))) == len(paths)
    assert all(len(f"{name}.boundary.csv".encode()) <= 255 for name in names)


def test_chunks_are_bounded_in_records_and_in_bytes():
    sizes = [1] * (CHUNK_RECORDS + 1) + [2 * CHUNK_BYTES] + [CHUNK_BYTES // 2] * 3
    tasks = [Task(Path("a.csv"), "a", size) for size in sizes]
    assert [len(chunk) for chunk in chunks(tasks)] == [CHUNK_RECORDS, 1, 1, 2, 1]


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    target = tmp_path / "results.json"
    write_file(target, b"old")
    with pytest.raises(ValueError, match="JSON"):
        write_results(target, [{"misfit": 1.0}, {"misfit": math.nan}])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_boundary_file_numbers_its_cavities():
    result = made_result(centres=TWO)
    (text,) = boundary_files(result, part_size=0.1)
    rows = np.genfromtxt(io.BytesIO(text), delimiter=",", names=True).reshape(2, -1)
    assert rows.dtype.names == ("cavity", "x", "y", "sigma")
    assert (rows["cavity"] == [[1], [2]]).all()
    assert np.abs(rows["y"] - result.boundary[0, ..., 1].numpy()).max() < 1e-8
    for status in ("no_cavity", "bad_input"):
        assert boundary_files(made_result(status=status), part_size=0.1) == [None]


def test_numbers_that_are_not_finite_become_null(tmp_path):
    result = made_result(area_sd=[math.inf], misfit=math.nan, used=[False] + [True] * 5)
    write_results(tmp_path / "results.json", [made_entry(result)])
    (entry,) = json.loads((tmp_path / "results.json").read_text())["results"]
    (cavity,) = entry["cavities"]
    assert entry["misfit"] is entry["depth_seen"] is cavity["area_interval"] is None
    assert cavity["min_wall_interval"] == pytest.approx([0.029412, 0.030588])
    assert entry["sensors_left_out"] == ["A"]


def test_the_summary_has_a_row_a_cavity_and_no_formula(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", " =d", "\t=e", 'f,"g"\r\nh', "caf\udce9"]
    entries = [made_entry(made_result(name, centres=TWO)) for name in names]
    write_summary(tmp_path / "summary.csv", entries)
    with (tmp_path / "summary.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["cavity"] for row in rows] == ["1", "2"] * len(names)
    assert [row["record"] for row in rows[::2]] == [
        *("'=1+1", "'+a", "'-b", "'@c", "' =d", r"\t=e", r'f,"g"\r\nh', r"caf\udce9")
    ]
    assert rows[1]["centre_x"] == "-0.02"


def test_measurements_show_their_intervals_or_their_doubt():
    (cavity,) = made_entry(made_result(centres=((1000.01, 0.0),), min_wall=[0.03]))["cavities"]
    sure = ("(314.2 ± 3.9)e-6", "1000.01000 ± 0.00020", "0.00000 ± 0.00039", "0.03000 ± 0.00059")
    assert wording.measurements(cavity, sure=True) == sure
    unsure = ("314e-6 ?", "1000.0100 ?", "0.0000 ?", "0.0300 ?")
    assert wording.measurements(cavity, sure=False) == unsure


def test_a_long_run_shows_what_needs_attention(capsys):
    good = made_entry(made_result())
    entries = [good | {"record": f"part{number}"} for number in range(10_000)]
    entries.append(made_entry(made_result("[bold]last\x1b[2J :smile:", "poor_fit")))
    show_results(entries)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < MOST_ROWS + 10
    assert lines[2].startswith(r"[bold]last\x1b[2J :smile:")
    assert f"... and {10_001 - MOST_ROWS:,} more in summary.csv" in lines


def test_a_narrow_terminal_keeps_a_record_on_one_line(capsys, monkeypatch):
    monkeypatch.setattr("torchheat.cli.terminal._UNLIMITED", 80)
    show_results([made_entry(made_result("monday-part-17"))])
    row = capsys.readouterr().out.splitlines()[2]
    assert row.startswith("monday-part-17") and row.endswith("0.03000 ± 0.00059")


@pytest.mark.parametrize("status", ["converged", "poor_fit", "step_limit"])
def test_only_a_sure_shape_is_drawn_as_one(status):
    with Image.open(io.BytesIO(made_picture(made_result(status=status)))) as image:
        cavity = np.asarray(image.convert("RGB"))[250:370, 280:400] / 255
    sure, unsure = ((np.abs(cavity - to_rgb(c)).max(axis=2) < 0.1).any() for c in (SURE, UNSURE))
    assert (sure, unsure) == (status == "converged", status != "converged")


def test_any_name_can_be_drawn_without_a_warning():
    names = ("$x^{$", "温度", r"\frac", "_hidden", "\x00\u202e", "w" * 300)
    result = made_result("$\\nope$ 🔥\udce9", used=[True, True, True, True, False, False])
    assert made_picture(result, made_setup(names)).startswith(b"\x89PNG")
