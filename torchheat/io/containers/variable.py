"""One named array of a file, and the allowance that all of a file's arrays share."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits


@dataclass(frozen=True, eq=False)
class Variable:
    """An array whose values may not have been read yet.

    Attributes:
        path: its groups and its name, parted by slashes.
        shape: as the program that wrote it shows it.
        read: gives the values, or refuses them.
        attributes: its own and its groups': text, numbers, dates and tuples of text.
        text: it holds strings.
        problem: why it cannot be read, if that is known beforehand.
    """

    path: str
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    text: bool = False
    problem: str = ""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]


def loaded(path: str, array: np.ndarray) -> Iterator[Variable]:
    """An array in memory; each of its fields, if it has any."""
    for name in array.dtype.names or ():
        yield from loaded(f"{path}/{name}", array[name])
    if not array.dtype.names:
        yield Variable(path, array.shape, lambda: array, text=array.dtype.kind in "US")


def unreadable(path: str, problem: str) -> Variable:
    """An array that is refused only if it turns out to be needed."""

    def refuse() -> np.ndarray:
        raise InputError(problem)

    return Variable(path, (), refuse, problem=problem)


def matlab_object(path: str) -> Variable:
    """What either version of MAT file stores in a form that is not published."""
    return unreadable(
        path,
        "it holds a MATLAB object, such as a table, a string or a datetime, which only MATLAB "
        "reads; save plain arrays, or use writetable",
    )


class Allowance:
    """Counts what a file's arrays would take, before they take it."""

    def __init__(self, cells: int) -> None:
        self.most_cells = cells
        self.cells = self.bytes = self.arrays = 0

    def enter(self, depth: int) -> None:
        """Count one array or group, which lies within `depth` others."""
        self.arrays += 1
        limits.check_size(self.arrays, limits.ARRAYS, "arrays and groups")
        limits.check_size(depth, limits.NESTING, "levels of nesting")

    def take(self, shape: tuple[int, ...], itemsize: int) -> None:
        self.cells += math.prod(shape)
        limits.check_size(self.cells, self.most_cells, "cells")
        self.unpack(math.prod(shape) * itemsize)

    def unpack(self, size: int) -> None:
        self.bytes += size
        limits.check_size(self.bytes, limits.UNPACKED_BYTES, "bytes when unpacked")
