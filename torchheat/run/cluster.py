"""Start a local Dask cluster, or join a running one."""

import importlib.util
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from torchheat.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 5.0
WORKER_SECONDS = 120.0


def require_dask() -> None:
    """Refuse a cluster when the extra that it needs is not installed."""
    if not all(map(importlib.util.find_spec, ("dask", "distributed"))):
        raise InputError(
            "--workers and --scheduler need Dask, which comes with the extra 'cluster': run "
            "pip install 'dask[distributed]', or pip install '.[cluster]' in torchheat's source"
        )


@contextmanager
def connect(*, workers: int | None, scheduler: str | None) -> Iterator["Client"]:
    """A client with at least one worker: of `scheduler` if given, else of a new local cluster."""
    require_dask()
    with _quiet(), _started(workers) if scheduler is None else _joined(scheduler) as client:
        yield client


@contextmanager
def _quiet() -> Iterator[None]:
    # Dask logs tracebacks for what it recovers from. What it cannot recover from is raised.
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)


@contextmanager
def _started(workers: int | None) -> Iterator["Client"]:
    import dask
    from distributed import Client, LocalCluster

    threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1)
    settings = {
        # This replaces Dask's malloc setting too, which would return each large tensor's memory
        # to the system only to fault it in again.
        "distributed.nanny.pre-spawn-environ": threads,
        "distributed.worker.profile.enabled": False,
    }
    with ExitStack() as stack:
        stack.callback(_restore_environment, dict(os.environ))
        stack.enter_context(dask.config.set(settings))
        with _deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Processes started in this block ignore Ctrl-C for good; this one then stops them in order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _restore_environment(environment: dict[str, str]) -> None:
    """Dask passes variables to its workers by setting them in this process."""
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)


@contextmanager
def _joined(address: str) -> Iterator["Client"]:
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        host, port = get_address_host_port(address)
        if not (host and 0 < port < 2**16):
            raise ValueError("no such host or port")
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"--scheduler {address}: cannot reach a Dask scheduler there; check the address "
            "and that `dask scheduler` is running"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}); expected an address like "
            "tcp://HOST:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address}: no worker joined in {WORKER_SECONDS:g} s; start one "
                f"with `dask worker {address}`"
            ) from None
        yield client
