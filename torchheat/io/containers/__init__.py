"""Files of named arrays, one format a module. Each library is imported when its format is met."""

import re
from importlib import import_module
from typing import NamedTuple

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.containers.variable import Variable

_HDF5 = rb"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    """`signature` matches the start of the file. `module` has `variables(data, cells)`."""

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


def open_variables(data: bytes, *, cells: int | None = None) -> list[Variable]:
    """The arrays in a file, of which at most `cells` numbers can be read."""
    if not (format := format_of(data)):
        raise InputError("this is not an NPZ, TDMS, MAT or HDF5 file")
    module = import_module(f"{__name__}.{format.module}")
    return module.variables(data, cells or limits.CELLS)
