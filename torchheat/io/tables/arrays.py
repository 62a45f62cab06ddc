"""Records in NumPy's NPZ format: an array for each column, or one for all the temperatures."""

import io
import math
import zipfile
from collections.abc import Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.source import undamaged
from torchheat.io.tables.header import (
    Column,
    Field,
    Layout,
    match_columns,
    no_header,
    refuse_twins,
)
from torchheat.io.wording import quoted

_BLOCKS = Layout(
    Field("temperature", "temperature", ("temperatures", "temp", "temps", "data")),
    Field("flux", "flux", ("fluxes", "heat flux")),
    Field("names", "text", ("sensor names", "sensors", "name", "columns", "channels")),
)


def read_arrays(
    data: bytes, layout: Layout, sensors: Sequence[str], notes: list[str]
) -> tuple[dict[int, Column], dict[int, np.ndarray]]:
    """The columns of a record and their (row,) arrays, by the numbers of the layout's fields."""
    arrays, pickled = _load(data)
    named = list(arrays.items())
    blocks = match_columns((*arrays, *pickled), _BLOCKS)
    if any(column.place >= len(named) for column in blocks.values()):
        raise _pickle_refusal(pickled)
    named += _unstacked(named, blocks, sensors, notes)
    named = [(label, array.reshape(-1)) for label, array in named if array.size in array.shape]
    labels = tuple(label for label, _ in named)
    columns = match_columns(labels, layout)
    if layout.missing(columns):
        raise _pickle_refusal(pickled) if pickled else no_header(labels, layout)
    refuse_twins(columns, layout, notes)
    columns = {n: column for n, column in columns.items() if layout.fields[n].required}
    rows = len(named[columns[0].place][1])
    limits.check_shape(rows, len(columns))
    for number, column in columns.items():
        array, label = named[column.place][1], quoted(column.label)
        if array.dtype.kind not in ("fiuMmUS" if number == 0 else "fiu"):
            raise InputError(f"array {label}: expected numbers, got {array.dtype}")
        if len(array) != rows:
            raise InputError(f"array {label} has {len(array)} values for {rows} times")
    return columns, {number: named[column.place][1] for number, column in columns.items()}


def _load(data: bytes) -> tuple[dict[str, np.ndarray], list[str]]:
    """The arrays, and the names of those that only pickle could read."""
    arrays: dict[str, np.ndarray] = {}
    pickled, cells = [], 0
    with undamaged("NPZ file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        limits.check_size(len(members), limits.COLUMNS, "arrays")
        for member in members:
            name, npy = member.filename.removesuffix(".npy"), np.lib.format
            with archive.open(member) as file:
                first = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if dtype.hasobject:
                    pickled.append(name)
                    continue
                limits.check_size(cells := cells + math.prod(shape), limits.CELLS, "cells")
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise EOFError(f"{name} is cut short")
                file.seek(0)
                array = npy.read_array(file, allow_pickle=False)
            arrays |= (
                {field: array[field] for field in dtype.names} if dtype.names else {name: array}
            )
    return arrays, pickled


def _unstacked(
    named: list[tuple[str, np.ndarray]],
    blocks: dict[int, Column],
    sensors: Sequence[str],
    notes: list[str],
) -> list[tuple[str, np.ndarray]]:
    """The columns of (time, sensor) arrays, labelled as a text file's would be."""
    stacked = {n: named[c.place][1] for n, c in blocks.items() if n < 2}
    stacked = {number: block for number, block in stacked.items() if block.ndim == 2}
    names = named[blocks[2].place][1] if 2 in blocks else None
    if names is not None and names.ndim == 1 and names.dtype.kind in "USiu":
        limits.check_size(len(names), limits.COLUMNS, "columns")
        sensors = [n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names]
    elif stacked:
        notes.append("With no array of names, the columns were taken in the setup's order.")
    columns = []
    for number, block in stacked.items():
        label, unit = blocks[number].label, blocks[number].unit
        if len(sensors) not in block.shape:
            raise InputError(
                f"array {quoted(label)}: expected shape (time, {len(sensors)}), a column for each "
                f"sensor, got {block.shape}"
            )
        suffix = " flux" * number + (f" [{unit}]" if unit else "")
        block = block.T if block.shape[1] == len(sensors) else block
        columns += [(name + suffix, column) for name, column in zip(sensors, block, strict=True)]
    return columns


def _pickle_refusal(names: Sequence[str]) -> InputError:
    return InputError(
        f"array {quoted(names[0])} holds Python objects, and pickle is never loaded; "
        "save it with a numeric or string dtype"
    )
