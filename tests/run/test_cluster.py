"""Runs spread over Dask clusters that these tests start on the loopback address."""

import logging
import os
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from torchheat.errors import InputError
from torchheat.run import cluster, execute, spread
from torchheat.run.worker import Parcel

CALL = ("reconstruct", "setup.toml", "logs", "--out")


def loopback_cluster(**options):
    return LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **options,
    )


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


def test_local_workers_survive_a_kill_and_listen_on_loopback_only(cli, logs, results, monkeypatch):
    cli(*CALL, "alone", "--no-plot")
    clients, hosts, killed = [], set(), []
    real_spread, store, environment = spread.spread, execute._store, dict(os.environ)

    def watched(client, *arguments, **options):
        clients.append(client)
        return real_spread(client, *arguments, **options)

    def store_and_kill(out, outcome):
        if not killed:
            workers = [psutil.Process(pid) for pid in clients[0].run(os.getpid).values()]
            for process in (psutil.Process(), *workers):
                links = process.net_connections()
                hosts.update(link.laddr.ip for link in links if link.status == "LISTEN")
            assert list(clients[0].nthreads().values()) == [1, 1]
            handlers = clients[0].run(signal.getsignal, signal.SIGINT)
            assert set(handlers.values()) == {signal.SIG_IGN}
            workers[0].kill()
            killed.append(workers[0].pid)
        return store(out, outcome)

    monkeypatch.setattr(spread, "spread", watched)
    monkeypatch.setattr(spread, "CHUNK_RECORDS", 1)
    monkeypatch.setattr(execute, "_store", store_and_kill)
    ran = cli(*CALL, "spread", "--no-plot", "--workers", 2)
    assert (ran.status, len(killed), hosts) == (1, 1, {"127.0.0.1"})
    assert "Traceback" not in ran.err
    assert dict(os.environ) == environment
    assert_same(results, "alone", "spread")


def test_a_running_cluster_needs_no_shared_disk(cli, logs, results, tmp_path, monkeypatch):
    cli(*CALL, "alone", "--no-plot")
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    monkeypatch.setattr(os, "environ", os.environ.copy())
    with loopback_cluster(n_workers=1, threads_per_worker=2) as running, Client(running) as client:
        # The records' relative paths lead nowhere from the worker's folder.
        client.run(os.chdir, elsewhere)
        remote = ("--scheduler", running.scheduler_address)
        assert cli(*CALL, "spread", *remote).status == 1
        assert "abacus" in cli(*CALL, "other", *remote, "--device", "abacus").refusal()
        assert len(client.nthreads()) == 1
    assert_same(results, "alone", "spread")
    assert len(list(Path("spread").glob("*.png"))) == 8


def test_an_unreachable_scheduler_is_one_line(cli, logs, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        line = cli(*CALL, "out", "--scheduler", address).refusal()
    assert f"{address}: cannot reach a Dask scheduler" in line


@pytest.mark.parametrize(
    "address", ["127.0.0.1", "tcp://127.0.0.1:port", "pigeon://127.0.0.1:1", ":0"]
)
def test_a_malformed_address_is_one_line(cli, logs, address):
    assert "tcp://HOST:8786" in cli(*CALL, "out", "--scheduler", address).refusal()


def test_a_scheduler_without_workers_is_one_line(cli, logs, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
    with loopback_cluster(n_workers=0) as running:
        line = cli(*CALL, "out", "--scheduler", running.scheduler_address).refusal()
    assert "no worker joined" in line


def test_a_scheduler_that_stops_is_one_line(cli, logs, monkeypatch):
    store = execute._store
    monkeypatch.setattr(spread, "CHUNK_RECORDS", 1)
    with loopback_cluster(n_workers=1, threads_per_worker=1, processes=False) as running:

        def store_and_stop(out, outcome):
            running.close()
            return store(out, outcome)

        monkeypatch.setattr(execute, "_store", store_and_stop)
        ran = cli(*CALL, "out", "--no-plot", "--scheduler", running.scheduler_address)
    assert ran.status == 2
    assert "the scheduler was lost" in ran.err.splitlines()[-1]


def test_a_worker_without_torchheat_is_one_line(cli, logs, monkeypatch):
    monkeypatch.setattr(spread, "_PROBE", "torchheat.absent:__version__")
    with loopback_cluster(n_workers=1, processes=False) as running:
        line = cli(*CALL, "out", "--scheduler", running.scheduler_address).refusal()
    assert "every worker needs torchheat" in line


def test_the_missing_extra_is_named(cli, logs, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "the extra 'cluster'" in cli(*CALL, "out", "--workers", 2).refusal()


def test_a_worker_of_another_version_refuses():
    with pytest.raises(InputError, match="same version"):
        Parcel("token", "0.0.0", b"", None).open()
