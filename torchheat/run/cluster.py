"""Join a running Dask cluster."""

import importlib.util
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from torchheat.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 5.0  # a running scheduler answers at once, and a wrong address should fail soon
WORKER_SECONDS = 120.0  # a queueing system may still be starting the cluster's workers


def require_dask() -> None:
    """Refuse a cluster when the extra that it needs is not installed."""
    if not all(map(importlib.util.find_spec, ("dask", "distributed"))):
        raise InputError(
            "--scheduler needs Dask, which comes with the extra 'cluster': run "
            "pip install 'dask[distributed]', or pip install '.[cluster]' in torchheat's source"
        )


@contextmanager
def connect(scheduler: str) -> Iterator["Client"]:
    """A client of the scheduler at this address, once it has a worker."""
    require_dask()
    with _quiet(), _joined(scheduler) as client:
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
