"""The formats of named arrays, by how their files start."""

import re
from typing import NamedTuple

_HDF5 = rb"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    """`signature` matches the start of the file. `module`, in `containers`, opens it."""

    name: str
    module: str
    signature: bytes


FORMATS = (
    Format("NPZ file", "npz", rb"PK\x03\x04"),
    Format("TDMS file", "tdms", rb"TDSm.\0\0\0"),
    Format("MAT file", "hdf5", rb"MATLAB 7\.3.{502}" + _HDF5),
    Format("MAT file", "matlab", rb".{124}(?:\x00\x01IM|\x01\x00MI)"),
    # Version 4 has no signature: a type, rows, columns, 'is complex', and a name with its length.
    Format("MAT file", "matlab", rb"[\0-\x33]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]\w*\0"),
    Format("HDF5 file", "hdf5", rb"(?:.{512}|.{1024}|.{2048}|.{4096})?" + _HDF5),
)
_SIGNATURES = [re.compile(format.signature, re.DOTALL) for format in FORMATS]


def format_of(data: bytes) -> Format | None:
    """The format that a file's first bytes show, taking any zip archive for NPZ."""
    return next((f for f, s in zip(FORMATS, _SIGNATURES, strict=True) if s.match(data)), None)
