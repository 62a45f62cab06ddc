"""The one line that a command's failure becomes."""

import errno
import re
import sys

import typer

from torchheat.errors import InputError

# Older versions of typer take their errors from click, and newer ones from a copy of it. All have
# this base among BadParameter's ancestors.
_WRONG_USE = next(kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "ClickException")
# Torch raises a plain RuntimeError on the CPU and on Apple's GPUs, and so does Python for threads.
_NO_MEMORY = re.compile(
    r"out of memory|(can't|cannot|could not|failed to|unable to) allocate|not enough memory"
    r"|bad.alloc|alloc_failed|failed to map segment|can't start new thread",
    re.IGNORECASE,
)


def line_for(error: Exception) -> str | None:
    """What to tell the user, or None if this is a fault of the program's own."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, _WRONG_USE):
        command = getattr(getattr(error, "ctx", None), "command_path", "torchheat")
        message = " ".join(error.format_message().split())  # type: ignore[attr-defined]
        return f"{message} See `{command} --help`."
    if _out_of_memory(error):
        return (
            "out of memory; close other programs, or use fewer --workers or a device with more. "
            "A reconstruct run keeps what it finished: continue it with --resume"
        )
    if isinstance(error, OSError):
        file = error.filename2 or error.filename
        return f"{file}: {error.strerror}" if file else str(error)
    return None


def _out_of_memory(error: BaseException) -> bool:
    torch = sys.modules.get("torch")
    if isinstance(error, (MemoryError, getattr(torch, "OutOfMemoryError", MemoryError))):
        return True
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    if isinstance(error, RuntimeError | ImportError | OSError) and _NO_MEMORY.search(str(error)):
        return True
    return error.__cause__ is not None and _out_of_memory(error.__cause__)
