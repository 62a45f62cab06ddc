"""Keep a cluster's workers supplied with chunks, and pass on their results as they finish."""

import math
import pickle
import pkgutil
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

from distributed import Client, KilledWorker, as_completed

from torchheat import __version__
from torchheat.errors import InputError
from torchheat.io.limits import FILE_BYTES
from torchheat.run.job import Job, Outcome
from torchheat.run.tasks import CHUNK_RECORDS, Task, chunks
from torchheat.run.worker import Parcel, solve_chunk

# Drawing takes far longer than solving, so chunks with pictures are smaller.
_CHUNK_PICTURES = 16
_PROBE = "torchheat:__version__"
_RESUME = "what was finished is kept, and --resume continues from it"


def spread(
    client: Client, job: Job, tasks: Sequence[Task], *, send_files: bool
) -> Iterator[Outcome]:
    """The tasks' outcomes in order of arrival. With `send_files`, workers need no shared disk."""
    try:
        yield from _spread(client, job, tasks, send_files)
    except KilledWorker:
        raise InputError(
            f"workers died repeatedly on the same records, perhaps for lack of memory; {_RESUME}"
        ) from None
    except ImportError as error:
        raise InputError(f"every worker needs torchheat {__version__} installed: {error}") from None
    except CancelledError:
        raise InputError(f"the connection to the scheduler was lost; {_RESUME}") from None
    except Exception as error:
        if client.status != "running":
            raise InputError(f"the connection to the scheduler was lost; {_RESUME}") from None
        if isinstance(error.__cause__, ImportError):
            raise InputError(
                f"the scheduler needs torchheat {__version__} installed: {error.__cause__}"
            ) from None
        raise


def _spread(client: Client, job: Job, tasks: Sequence[Task], send_files: bool) -> Iterator[Outcome]:
    # A worker that cannot import a task shuts down, and the run would wait for it forever.
    for answer in client.run(pkgutil.resolve_name, _PROBE, on_error="return").values():
        if isinstance(answer, ImportError):
            raise answer
    weights = job.checkpoint.read_bytes() if send_files and job.checkpoint else None
    token = uuid.uuid4().hex
    # A task rather than scattered data: the scheduler can make it again if every holder dies.
    parcel = client.submit(
        Parcel, token, __version__, pickle.dumps(job), weights, key=f"torchheat-job-{token}"
    )
    most = min(_CHUNK_PICTURES if job.plot else CHUNK_RECORDS, len(tasks) / _threads(client))
    running = as_completed(loop=client.loop)

    def collect() -> list[Outcome]:
        future = next(running)
        outcomes: list[Outcome] = future.result()
        future.release()
        return outcomes

    for number, chunk in enumerate(chunks(tasks, most=math.ceil(most))):
        contents = {task.name: _content(task) for task in chunk} if send_files else {}
        # Trying here what cannot be sent gives the reader's own account of what is wrong.
        if unsent := [task for task in chunk if send_files and contents[task.name] is None]:
            yield from job.solve(unsent)
        if sent := [task for task in chunk if task not in unsent]:
            load = pickle.dumps((sent, contents))
            key = f"torchheat-chunk-{token}-{number}"
            running.add(_submit(client, parcel, load, key=key))
        # Two chunks a thread keep the workers busy, and bound the memory held for them.
        while running.count() >= 2 * _threads(client):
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


def _content(task: Task) -> bytes | None:
    try:
        return task.path.read_bytes() if 0 < task.size <= FILE_BYTES else None
    except OSError:
        return None
