"""Keep a cluster's workers supplied with chunks, and pass on their results as they finish."""

import os
import pkgutil
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace

from distributed import Client, KilledWorker, as_completed

from torchheat import __version__
from torchheat.errors import InputError
from torchheat.report.outcomes import Outcome
from torchheat.run.chunks import chunk_bytes, chunks
from torchheat.run.job import Job
from torchheat.run.pool import KILLED, RESUME
from torchheat.run.tasks import Task, files_of
from torchheat.run.worker import Content, Parcel, portable, solve_chunk

# A record passes through the memory of the command, the scheduler and a worker, several times over.
SENT_BYTES = 2**30
# Chunks under way for each of the workers' threads: one being solved, and the next one waiting.
_UNDER_WAY = 2
_PROBE = "torchheat:__version__"


def spread(client: Client, job: Job, tasks: Sequence[Task]) -> Iterator[Outcome]:
    """The tasks' outcomes in order of arrival. The files are sent, so no disk need be shared."""
    try:
        yield from _spread(client, job, tasks)
    except KilledWorker:
        raise InputError(KILLED) from None
    except ImportError as error:
        raise InputError(f"every worker needs torchheat {__version__} installed: {error}") from None
    except CancelledError:
        raise InputError(f"the connection to the scheduler was lost; {RESUME}") from None
    except Exception as error:
        if client.status != "running":
            raise InputError(f"the connection to the scheduler was lost; {RESUME}") from None
        if isinstance(error.__cause__, ImportError):
            raise InputError(
                f"the scheduler needs torchheat {__version__} installed: {error.__cause__}"
            ) from None
        raise


def _spread(client: Client, job: Job, tasks: Sequence[Task]) -> Iterator[Outcome]:
    # A worker that cannot import a task shuts down, and the run would wait for it forever.
    for answer in client.run(pkgutil.resolve_name, _PROBE, on_error="return").values():
        if isinstance(answer, ImportError):
            raise answer
    files = {field: path.read_bytes() for field, path in job.files.items()}
    token = uuid.uuid4().hex
    # A task rather than scattered data: the scheduler can make it again if every holder dies.
    parcel = client.submit(
        Parcel, token, __version__, portable(job), files, key=f"torchheat-job-{token}"
    )
    running = as_completed(loop=client.loop)

    def collect() -> list[Outcome]:
        future = next(running)
        outcomes: list[Outcome] = future.result()
        future.release()
        return outcomes

    # All that is under way is held here and on the scheduler too.
    threads = _threads(client)
    budget = chunk_bytes(_UNDER_WAY * threads)
    for number, chunk in enumerate(chunks(job, tasks, budget, workers=threads)):
        contents = {task.name: _content(task) for task in chunk}
        # Trying here what cannot be sent gives the reader's own account of what is wrong. The
        # device is the workers', and this machine may have none like it.
        if unsent := [task for task in chunk if contents[task.name] is None]:
            yield from replace(job, device=None).solve(unsent)
        if sent := [task for task in chunk if contents[task.name] is not None]:
            labels = {task.name: str(task.path) for task in sent}
            load = portable((sent, [contents[task.name] for task in sent], labels))
            running.add(_submit(client, parcel, load, key=f"torchheat-chunk-{token}-{number}"))
        while running.count() >= _UNDER_WAY * _threads(client):
            yield from collect()
    while running.count():
        yield from collect()


def _submit(client: Client, parcel: object, load: bytes, *, key: str) -> object:
    import dask

    # The records are meant to be in the task: scattered, they would be lost with a worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return client.submit(solve_chunk, parcel, load, key=key)


def _threads(client: Client) -> int:
    return max(1, sum(client.nthreads().values()))


def _content(task: Task) -> Content | None:
    # A pipe or a device has no size, and reading one might never end.
    if not 0 < task.size <= SENT_BYTES:
        return None
    try:
        if not os.path.isdir(task.path):
            return task.path.read_bytes()
        files = files_of(task.path)
        return {file.relative_to(task.path).as_posix(): file.read_bytes() for file in files}
    except (OSError, InputError):
        return None
