"""How far the cells of an Excel 97-2003 workbook reach, for the reason given in `extent`.

The layout is that of Microsoft's [MS-CFB] and [MS-XLS]: a stream of records, in chained sectors.
"""

import struct

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits

_END = 0xFFFFFFFA  # sector numbers from here on end a chain
_SMALL_STREAM, _SMALL_SECTOR, _ENTRY = 4096, 64, 128  # bytes
_START, _PASSWORD, _EXTENT, _RUN = 0x809, 0x2F, 0x200, 0xBD  # types of record
_CELLS = {0x6, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _RUN}  # each begins with row and column
_PROTECTED = "this workbook is password-protected; save it without the password"


def check_compound(data: bytes) -> None:
    """Refuse a workbook whose cells reach past the limits, and any other compound file."""
    stream = _workbook_stream(data)
    at = rows = columns = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        at += 4
        if kind == _PASSWORD:
            raise InputError(_PROTECTED)
        if kind == _START:
            rows = columns = 0
        elif kind == _EXTENT:
            top, bottom, left, right = struct.unpack_from(
                "<IIHH" if size > 10 else "<4H", stream, at
            )
            if bottom and right:
                limits.check_shape((bottom - top) % 2**32, (right - left) % 2**32)
        elif kind in _CELLS:
            row, column = struct.unpack_from("<HH", stream, at)
            column += size // 6 * (kind == _RUN)
            if row >= rows or column >= columns:
                rows, columns = max(rows, row + 1), max(columns, column + 1)
                limits.check_shape(rows, columns)
        at += size


def _workbook_stream(data: bytes) -> bytes:
    shift, tables, directory, small, more = struct.unpack_from("<30xH12xII8xI4xI", data)
    if shift not in (9, 12) or tables << shift > len(data):
        raise ValueError("its header is wrong")
    size = 1 << shift
    sectors = memoryview(data)[size:]
    listed = np.frombuffer(data, "<u4", 109, 76).tolist()  # the first sectors of the table
    while more < _END:
        *numbers, more = np.frombuffer(sectors, "<u4", size // 4, more * size).tolist()
        listed += numbers
        if len(listed) > len(data):
            raise ValueError("its sectors form a loop")
    table = b"".join(sectors[n * size : (n + 1) * size] for n in listed[:tables] if n < _END)
    entries = _chain(sectors, size, table, directory)
    streams = {
        entries[at : at + 64].decode("utf-16-le", "replace").split("\0")[0]: struct.unpack_from(
            "<II", entries, at + 116
        )
        for at in range(0, len(entries), _ENTRY)
    }
    if "EncryptedPackage" in streams:
        raise InputError(_PROTECTED)
    if not (found := streams.get("Workbook") or streams.get("Book")):
        raise InputError("this is an Office document, but no workbook")
    first, length = found
    if length < _SMALL_STREAM:
        root = struct.unpack_from("<I", entries, 116)[0]
        small_sectors = memoryview(_chain(sectors, size, table, root))
        return _chain(small_sectors, _SMALL_SECTOR, _chain(sectors, size, table, small), first)[
            :length
        ]
    return _chain(sectors, size, table, first)[:length]


def _chain(sectors: memoryview, size: int, table: bytes, number: int) -> bytes:
    parts = []
    while number < _END:
        parts.append(sectors[number * size : (number + 1) * size])
        if len(parts) > len(sectors) // size + 1:
            raise ValueError("its sectors form a loop")
        number = struct.unpack_from("<I", table, 4 * number)[0]
    return b"".join(parts)
