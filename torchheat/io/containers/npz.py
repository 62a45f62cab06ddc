"""NumPy's NPZ archives."""

import io
import math
import zipfile

import numpy as np

from torchheat.io import limits
from torchheat.io.containers.variable import Allowance, Variable, loaded, unreadable
from torchheat.io.source import undamaged
from torchheat.io.wording import quoted


def variables(data: bytes, cells: int) -> list[Variable]:
    found: list[Variable] = []
    allowance, npy = Allowance(cells), np.lib.format
    with undamaged("NPZ file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        limits.check_size(len(members), limits.COLUMNS, "arrays")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                first = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if dtype.hasobject:
                    problem = (
                        f"array {quoted(name)} holds Python objects, and pickle is never loaded; "
                        "save it with a numeric or string dtype"
                    )
                    found.append(unreadable(name, problem))
                    continue
                allowance.take(shape, dtype.itemsize)
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise EOFError(f"{name} is cut short")
                file.seek(0)
                found += loaded(name, npy.read_array(file, allow_pickle=False))
    return found
