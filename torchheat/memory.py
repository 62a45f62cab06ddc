"""How much memory there is to work in, and what to do when it runs out."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import torch

Item = TypeVar("Item")
Done = TypeVar("Done")

_ASSUMED_BYTES = 4 * 2**30  # where the system does not say: a small laptop's share
_LARGEST_REUSED = 31 * 2**20
# Only CUDA's allocator raises its own class. The CPU's, MPS's and the libraries' say it in words.
_PHRASES = (
    "out of memory",
    "can't allocate memory",
    "not enough memory",
    "alloc_failed",
    "bad_alloc",
)


def capacity(device: torch.device) -> int:
    """The bytes that a device has in all. What is free would make chunks differ from run to run."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    if device.type == "mps":
        return torch.mps.recommended_max_memory()
    found = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):  # a container's limit, or the word "max"
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found, default=_ASSUMED_BYTES)


@cache
def keep_freed_memory() -> None:
    """Let glibc reuse the large temporaries of a solve, where it would map each one afresh.

    It raises its threshold for mapping to the largest block that was freed, up to 32 MB, so one
    such block does it, and no setting is touched. Page faults otherwise take a fifth of the time.
    """
    torch.empty(_LARGEST_REUSED, dtype=torch.uint8, device="cpu")


def ran_out(error: BaseException) -> bool:
    """Whether an error says that some device has no memory left."""
    worded = isinstance(error, RuntimeError) and any(p in str(error).lower() for p in _PHRASES)
    return worded or isinstance(error, MemoryError | torch.OutOfMemoryError)


class Chunks:
    """Work in chunks whose size is halved, for good, each time that memory runs out."""

    def __init__(self, size: int) -> None:
        self.size = size

    def run(
        self,
        work: Callable[[Sequence[Item]], Done],
        items: Sequence[Item],
        too_large: Callable[[Item], Done],
    ) -> Iterator[Done]:
        """What `work` gives for each chunk; `too_large` answers for an item that fails alone."""
        first = 0
        while first < len(items):
            chunk = items[first : first + self.size]
            try:
                done = work(chunk)
            except (RuntimeError, MemoryError) as error:
                if not ran_out(error):
                    raise
                if len(chunk) > 1:
                    # Leaving this block frees the traceback, and with it the failed try's tensors.
                    self.size = -(-len(chunk) // 2)
                    continue
                done = too_large(chunk[0])
            yield done
            first += len(chunk)
