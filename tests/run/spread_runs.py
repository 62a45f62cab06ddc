"""A folder of records for runs over several processes, and how their results are compared."""

import logging
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

CALL = ("reconstruct", "setup.toml", "logs", "--out")


@pytest.fixture
def logs(bar, put):
    for number, record in enumerate(["bore", "pore", "slot", "sound"] * 2):
        put(f"logs/part{number}.csv", record)
    (bar.parent / "logs/broken.csv").write_text("time,S01\n0,1\n")
    (bar.parent / "logs/empty.csv").touch()


def assert_same(results, first, second):
    ours, theirs = results(first), results(second)
    assert list(ours) == list(theirs)
    for name, entry in ours.items():
        keys = ["status", "source", "boundary"] + ["message"] * (entry["status"] == "bad_input")
        assert [entry[key] for key in keys] == [theirs[name][key] for key in keys]
        if entry["boundary"]:
            one, other = (
                np.loadtxt(Path(out, entry["boundary"]), delimiter=",", skiprows=1)
                for out in (first, second)
            )
            radius = (entry["cavities"][0]["area"] / np.pi) ** 0.5
            assert np.abs(one - other).max() < 1e-3 * radius


def loopback_cluster(**options):
    return LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **options,
    )
