"""Keep freed memory in the process, for the command alone: a library may not decide that."""

import ctypes
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings
# Below the first, a tensor comes from the heap; the heap keeps up to the second when it is freed.
# By default each large tensor is mapped afresh, and its page faults take up to a quarter of a fit.
_HEAP_BYTES, _KEPT_BYTES = 2**25, 2**29


def keep_freed_memory() -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, _HEAP_BYTES)
            mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
