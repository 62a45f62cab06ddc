"""HDF5 files, and with them netCDF-4 and MATLAB's version 7.3. No link to a file is followed."""

import io
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np

from torchheat.io import limits
from torchheat.io.containers.variable import Allowance, Variable, loaded, matlab_object, unreadable
from torchheat.io.source import undamaged
from torchheat.io.wording import quoted

_KIND = "HDF5 or MAT file"


def variables(data: bytes, cells: int) -> list[Variable]:
    with undamaged(_KIND):
        return variables_in(h5py.File(io.BytesIO(data), "r"), cells=cells)


def variables_in(file: h5py.File, *, cells: int) -> list[Variable]:
    """The datasets of an open file, each once."""
    with undamaged(_KIND):
        return list(_walk(file, "", {}, 0, Allowance(cells), set()))


def _walk(
    node: Any, path: str, inherited: dict, depth: int, allowance: Allowance, seen: set
) -> Iterator[Variable]:
    allowance.enter(depth)
    own = _attributes(node)
    if isinstance(node, h5py.Group) and node.id not in seen:  # a link may lead back up
        seen.add(node.id)
        shared = inherited | {k: v for k, v in own.items() if not k.startswith("MATLAB_")}
        for name in node:
            if name not in ("#refs#", "#subsystem#") and _is_here(node, name):
                child = f"{path}/{name}".lstrip("/")
                yield from _walk(node[name], child, shared, depth + 1, allowance, seen)
    if not isinstance(node, h5py.Dataset) or node.shape is None or own.get("MATLAB_empty"):
        return
    matlab, attributes = own.get("MATLAB_class"), inherited | own
    if node.external or node.is_virtual:
        yield unreadable(path, f"array {quoted(path)} is stored in another file")
    elif "MATLAB_object_decode" in own:
        yield matlab_object(path)
    elif matlab == "char":
        codes = np.atleast_2d(_read(node, None, allowance).T)
        yield from loaded(path, np.array(["".join(map(chr, row)).strip() for row in codes]))
    elif h5py.check_ref_dtype(node.dtype):
        if matlab or "/" in path:  # a cell array, or a field of an array of structs
            yield from _cells(node, path, depth, allowance, seen)
    else:
        for field in node.dtype.names or (None,):
            dtype = node.dtype[field] if field else node.dtype
            shape = (node.shape[::-1] if matlab else node.shape) + dtype.shape
            read = partial(_read, node, field, allowance, transposed=bool(matlab))
            text = h5py.check_string_dtype(dtype) is not None
            yield Variable(f"{path}/{field}" if field else path, shape, read, attributes, text)


def _cells(node: Any, path: str, depth: int, allowance: Allowance, seen: set) -> Iterator[Variable]:
    limits.check_size(node.size, limits.ARRAYS, "arrays and groups")
    group, _, name = path.rpartition("/")
    is_cell = "MATLAB_class" in node.attrs
    members: list[Variable] = []
    for number, reference in enumerate(_read(node, None, allowance).reshape(-1), 1):
        own = f"{path}({number})" if is_cell else f"{group}({number})/{name}"
        members += _walk(node.file[reference], own, {}, depth + 1, allowance, seen)
    if is_cell and members and all(m.text and m.shape == (1,) for m in members):
        yield from loaded(path, np.concatenate([member.read() for member in members]))
    else:
        yield from members


def _is_here(group: Any, name: str) -> bool:
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def _read(
    node: Any, field: str | None, allowance: Allowance, *, transposed: bool = False
) -> np.ndarray:
    with undamaged(_KIND):
        allowance.take(node.shape, (node.dtype[field] if field else node.dtype).itemsize)
        # A chunk is unpacked whole, and may be far larger than its dataset.
        chunk = math.prod(node.chunks or (0,)) * node.dtype.itemsize
        limits.check_size(chunk, limits.UNPACKED_BYTES, "bytes when unpacked")
        values = np.asarray((node.fields(field) if field else node)[()])
        if values.dtype.kind == "O" and values.size and isinstance(values.flat[0], bytes):
            allowance.unpack(values.size * max(map(len, values.flat)))
            values = values.astype(bytes)
        return values.T if transposed else values


def _attributes(node: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in node.attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot convert
            values = np.asarray(node.attrs[name]).reshape(-1)[: limits.COLUMNS].tolist()
            values = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values]
            if len(values) == 1 and isinstance(values[0], str | int | float):
                found[name] = values[0]
            elif values and all(isinstance(value, str) for value in values):
                found[name] = tuple(values)
    return found
