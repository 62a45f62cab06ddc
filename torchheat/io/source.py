"""A file's bytes, and what kind of file they are whatever its name says."""

import io
import os
import re
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.signatures import format_of
from torchheat.io.wording import nearest, quoted

COMPOUND = b"\xd0\xcf\x11\xe0"  # how an Excel 97-2003 workbook starts
_UNREAD = {
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\x93NUMPY": "a single NumPy array, which has no column names; save it with numpy.savez",
    b"TDSh": "the index of a TDMS file; give the .tdms file itself",
    b"%PDF": "a PDF document; export the table as CSV or xlsx",
}
_WORKBOOK_PARTS = ("workbook.xml", "workbook.bin", "content.xml")  # of xlsx, xlsb and ods
_HINTED_FILES = 100  # among more, every name is close to some other, which is no hint
_NEARLY_SAME = 0.8  # a name this alike is a typing slip; less would suggest any sibling record


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The content of an ordinary file of at most `limit` bytes."""
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError("expected a file, but this is a folder")
        if not stat.S_ISREG(status.st_mode):
            raise InputError("expected an ordinary file, but this is a pipe or a device")
        limits.check_size(status.st_size, limit, "bytes")
        with open(path, "rb", buffering=0) as file:
            data = file.readall()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"no such file{_neighbour(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not data:
        raise InputError("the file is empty")
    return data


def kind_of(data: bytes) -> Literal["text", "workbook", "arrays"]:
    """Tell the format from the content: loggers often call a text file `.xls`."""
    for signature, what in _UNREAD.items():
        if data.startswith(signature):
            raise InputError(f"this is {what}")
    if data.startswith(COMPOUND):
        return "workbook"
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "arrays" if format_of(data) else "text"
    with undamaged("xlsx or NPZ file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    limits.check_size(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    if any(member.filename.lower().endswith(_WORKBOOK_PARTS) for member in members):
        return "workbook"
    if any(member.filename.endswith(".npy") for member in members):
        return "arrays"
    raise InputError(
        "this zip archive is neither a workbook nor NPZ; save the table as xlsx or CSV"
    )


@contextmanager
def undamaged(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged archive into a refusal."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"the {kind} is damaged or incomplete ({cause})") from None


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Sorts part2 before part10."""
    parts = re.split(r"([0-9]+)", os.path.splitext(name)[0].casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def _neighbour(path: Path) -> str:
    with suppress(OSError):
        names = os.listdir(path.parent)
        if len(names) <= _HINTED_FILES and (
            close := nearest(path.name, names, cutoff=_NEARLY_SAME)
        ):
            return f"; did you mean {quoted(close)}?" if close != path.name else ""
    return ""
