"""Divide a run into chunks, each of which is solved as one batch."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import torch

from torchheat.memory import capacity
from torchheat.run.job import Job
from torchheat.run.tasks import Task
from torchheat.setups.plate import Plate

# The weight of a chunk: its files' bytes, and the bytes below. Larger chunks are no faster, and an
# interruption loses the chunk that is being solved.
MOST_BYTES = 256 * 2**20
# Solving a chunk takes a few times its weight, and the machine has other work too.
_MEMORY_SHARE = 1 / 16
_RECORD_BYTES = 64 * 2**10  # for a record's fit and result, times the square of its cavities
_SETUP_BYTES = 2**20  # for the matrices of each further specimen
# Smaller batches cost noticeably more a record, so the workers' last chunks shrink no further.
_EFFICIENT = 128


def chunk_bytes(processes: int = 1) -> int:
    """The weight that each of so many processes on this machine may take at once."""
    return min(MOST_BYTES, int(capacity(torch.device("cpu")) * _MEMORY_SHARE / processes))


def chunks(
    job: Job, tasks: Sequence[Task], budget: int, *, workers: int = 1
) -> Iterator[list[Task]]:
    """Chunks of at most `budget` bytes, with each setup's records together. A film goes alone.

    For several workers they come in rounds, each of which deals out half of what is left. So the
    workers finish together even if some records are slower than others.
    """
    by_setup: dict[object, list[Task]] = {}
    for task in tasks:
        by_setup.setdefault(job.setup_of(task), []).append(task)
    left = deque(task for own in by_setup.values() for task in own)
    while left:
        share = math.ceil(len(left) / workers)
        most = share // 2 if workers > 1 and share >= 2 * _EFFICIENT else share
        for _ in range(workers):
            if left:
                yield _take(job, left, most, budget)


def _take(job: Job, left: deque[Task], most: int, budget: int) -> list[Task]:
    chunk: list[Task] = []
    weight, before = 0.0, job.setup_of(left[0])
    while left and len(chunk) < most:
        setup = job.setup_of(left[0])
        if isinstance(setup, Plate):
            weight = math.inf
        elif setup:
            weight += left[0].size + _RECORD_BYTES * setup.most_cavities**2
            weight += _SETUP_BYTES * (setup is not before)
        if chunk and weight > budget:
            break
        chunk.append(left.popleft())
        before = setup
    return chunk
