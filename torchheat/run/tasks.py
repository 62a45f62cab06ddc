"""The records of a run, and their division into chunks."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from torchheat.run.names import unique_names

CHUNK_RECORDS = 512
CHUNK_BYTES = 96 * 2**20


class Task(NamedTuple):
    """A record file, the name of its results, and its state before it was read."""

    path: Path
    name: str
    size: int = 0
    modified: int = 0
    changed: int = 0

    @property
    def source(self) -> str:
        """The path, independent of the working directory."""
        return os.path.abspath(self.path)

    @property
    def stamp(self) -> list[int]:
        """Differs after any write to the file, even one that restores its modification time."""
        return [self.size, self.modified, self.changed]


def make_tasks(paths: Sequence[Path]) -> list[Task]:
    """A task for each path. A file that cannot be read is still one: it ends `bad_input`."""
    tasks = []
    for path, name in zip(paths, unique_names(paths), strict=True):
        try:
            state = path.stat()
        except OSError:
            tasks.append(Task(path, name))
        else:
            tasks.append(Task(path, name, state.st_size, state.st_mtime_ns, state.st_ctime_ns))
    return tasks


def chunks(tasks: Sequence[Task], *, most: int = CHUNK_RECORDS) -> Iterator[list[Task]]:
    """Consecutive tasks, bounded in number and in the size of their files."""
    chunk: list[Task] = []
    size = 0
    for task in tasks:
        if chunk and (len(chunk) >= most or size + task.size > CHUNK_BYTES):
            yield chunk
            chunk, size = [], 0
        chunk.append(task)
        size += task.size
    if chunk:
        yield chunk
