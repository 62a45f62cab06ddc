"""What runs on a Dask worker. The scheduler imports this module too, so it stays light."""

import pickle
import tempfile
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from torchheat import __version__
from torchheat.errors import InputError

if TYPE_CHECKING:
    from torchheat.run.job import Job, Outcome

_opened = threading.local()


@dataclass(frozen=True, repr=False)
class Parcel:
    """A pickled job, with its checkpoint's content if the workers cannot read the file."""

    token: str
    version: str
    job: bytes
    weights: bytes | None

    def open(self) -> "Job":
        """The job: the same object for each of a thread's chunks, as its setup holds caches."""
        if self.version != __version__:
            raise InputError(
                f"a worker has torchheat {__version__} and this command {self.version}; "
                "install the same version on the whole cluster"
            )
        if getattr(_opened, "token", None) != self.token:
            _opened.job, _opened.token = pickle.loads(self.job), self.token
        job: Job = _opened.job
        return job


def solve_chunk(parcel: Parcel, load: bytes) -> list["Outcome"]:
    """Solve pickled tasks, from copies of their files where the contents came along."""
    job = parcel.open()
    tasks, contents = pickle.loads(load)
    if not contents:
        return list(job.solve(tasks))
    with tempfile.TemporaryDirectory(prefix="torchheat-") as scratch:
        if job.checkpoint and parcel.weights:
            job = replace(job, checkpoint=_copy(Path(scratch), job.checkpoint, parcel.weights))
        copies = [
            task._replace(path=_copy(Path(scratch, str(index)), task.path, contents[task.name]))
            for index, task in enumerate(tasks)
        ]
        outcomes = list(job.solve(copies))
    for task, copy, outcome in zip(tasks, copies, outcomes, strict=True):
        message = outcome.entry["message"].replace(str(copy.path), str(task.path))
        outcome.entry.update(source=str(task.path), message=message)
    return outcomes


def _copy(folder: Path, original: Path, content: bytes) -> Path:
    folder.mkdir(exist_ok=True)
    path = folder / original.name
    path.write_bytes(content)
    return path
