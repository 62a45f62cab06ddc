"""A bench file as an input of a run."""

import shutil
from pathlib import Path

import pytest

import torchheat
from tests.run.spread_runs import loopback_cluster
from torchheat import demo

CALL = ("reconstruct", "setup.toml", "a.csv", "--no-plot", "--bench", "bench.json", "--out")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    path = tmp_path_factory.mktemp("bench") / "bench.json"
    torchheat.calibrate(torchheat.load_setup(demo.SETUP), demo.RECORDS / "flawed.csv").save(path)
    return path


@pytest.fixture(autouse=True)
def bench(learned, bar, put, tmp_path):
    put("a.csv", "flawed")
    return Path(shutil.copy(learned, tmp_path))


def test_resume_notices_another_bench_file(cli, bench):
    assert cli(*CALL, "out").status == 0
    assert "already done" in cli(*CALL, "out", "--resume").err
    bench.write_text(bench.read_text() + "\n")
    assert "options changed" in cli(*CALL, "out", "--resume").err


def test_a_bench_file_is_checked_first_and_never_overwritten(cli, bench):
    shutil.copy(bench, "results.json")
    assert "would be overwritten" in cli(*CALL, ".", "--bench", "results.json").refusal()
    Path("sensors.csv").write_text(Path("sensors.csv").read_text().replace("S01", "T01"))
    assert "other sensors" in cli(*CALL, "out").refusal()
    assert not Path("out").exists()


def test_remote_workers_are_sent_the_bench_file(cli, bench, results, monkeypatch):
    cli(*CALL, "here")
    solve = torchheat.reconstruct

    def without_the_original(*arguments, **options):
        bench.unlink()
        return solve(*arguments, **options)

    monkeypatch.setattr(torchheat, "reconstruct", without_the_original)
    with loopback_cluster(n_workers=1, threads_per_worker=1, processes=False) as running:
        assert cli(*CALL, "there", "--scheduler", running.scheduler_address).status == 0
    here, there = (results(out)["a"]["cavities"][0] for out in ("here", "there"))
    assert there["area_sd"] == pytest.approx(here["area_sd"], rel=1e-2)
