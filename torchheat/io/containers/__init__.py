"""Files of named arrays, one format a module, listed in `signatures`.

Each module has `variables(data, cells)`, and is imported only when its format is met.
"""

from importlib import import_module

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.containers.variable import Variable
from torchheat.io.signatures import format_of

__all__ = ["Variable", "format_of", "open_variables"]


def open_variables(data: bytes, *, cells: int | None = None) -> list[Variable]:
    """The arrays in a file, of which at most `cells` numbers can be read."""
    if not (format := format_of(data)):
        raise InputError("this is not an NPZ, TDMS, MAT or HDF5 file")
    module = import_module(f"{__name__}.{format.module}")
    return module.variables(data, cells or limits.CELLS)
