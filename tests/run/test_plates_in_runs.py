"""A plate's films in the same run, journal, table and report as sections."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from tests.run.spread_runs import loopback_cluster
from torchheat.demo import plate

pytestmark = pytest.mark.slow


@pytest.fixture
def frames(bar, put):
    """The demo's film as a folder of frames, in a table beside a section and a broken film."""
    with np.load(plate.FILM) as film:
        time, stack = film["time"], film["temperature"]
    Path("run_0.5").mkdir()
    for number, frame in enumerate(stack):
        np.savetxt(f"run_0.5/frame{number}.csv", frame, "%.3f", ",")
    rate = f"[camera]\nframe_rate = {1 / np.median(np.diff(time)):.6g}"
    Path("plate.toml").write_text(plate.SETUP.read_text().replace("[camera]", rate))
    Path("broken.npz").write_bytes(b"PK")
    put("a.csv")
    Path("lot.csv").write_text(
        "setup,record\nplate.toml,run_0.5\nsetup.toml,a.csv\nplate.toml,broken.npz\n"
    )


def test_a_folder_of_frames_travels_to_a_worker_and_resumes(cli, frames, results):
    call = ("reconstruct", "lot.csv", "--out", "out", "--resume")
    with loopback_cluster(n_workers=1, threads_per_worker=1, processes=False) as running:
        ran = cli(*call, "--scheduler", running.scheduler_address)
    found = results()
    assert [entry["status"] for entry in found.values()] == ["converged", "converged", "bad_input"]
    assert found["broken"]["message"].startswith("broken.npz: ")
    assert {"run_0.5.boundary.ply", "run_0.5.png", "a.boundary.csv"} <= set(os.listdir("out"))
    assert " pit " in ran.out
    with open("out/summary.csv", newline="", encoding="utf-8") as file:
        pit, section, _ = csv.DictReader(file)
    assert (pit["kind"], section["centre_z"]) == ("pit", "")
    assert float(pit["centre_z"]) == found["run_0.5"]["cavities"][0]["centre"][2]

    assert "2 of 3 records already done" in cli(*call).err
    assert Path("out/report.html").read_text("utf-8").count(' data-view="') == 1
    # A frame that changes has the film solved again, and its old files go.
    Path("run_0.5/frame7.csv").write_text("1,2\n")
    assert "1 of 3 records already done" in cli(*call).err
    assert results()["run_0.5"]["status"] == "bad_input"
    assert not list(Path("out").glob("run_0.5.*"))
