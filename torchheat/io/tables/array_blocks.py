"""Arrays with a column for each sensor, and the names that a file gives those columns."""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import replace
from functools import cache, partial

import numpy as np

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.containers.variable import Variable
from torchheat.io.tables.headings import time_rank, unit_in, words_of
from torchheat.io.tables.matching import named_in, names_of
from torchheat.io.tables.units import Quantity
from torchheat.io.tables.vocabulary import FLUX_WORDS, OTHER_WORDS, TEMPERATURE_WORDS
from torchheat.io.tables.wanted import Wanted
from torchheat.io.wording import quoted

NAME_WORDS = frozenset(
    ["name", "names", "label", "labels", "sensor", "sensors", "columns", "channel", "channels"]
) | {"header", "headers", "colheaders", "items"}
BLOCK_WORDS = TEMPERATURE_WORDS | FLUX_WORDS | {"data", "values", "t", "y"}


def unstacked(
    variables: Sequence[Variable], wanted: Wanted, notes: list[str]
) -> Iterator[Variable]:
    """The columns of two-dimensional arrays, labelled as a text file's would be."""
    blocks = [v for v in variables if len(v.shape) == 2 and min(v.shape) > 1 and not v.text]
    names, count = names_of(wanted.names), len(wanted.names)
    for block in blocks:
        words = set(words_of(block.name))
        labels = _labels(block, variables)
        if named_in(block.name, names) and 2 in block.shape:
            labels, block = ["time", block.name], replace(block, path=f"{block.path}/")
        elif words & OTHER_WORDS or not (words & BLOCK_WORDS or len(blocks) == 1):
            continue
        elif not labels and (count in block.shape or count + 1 in block.shape):
            labels = [*["time"] * (count not in block.shape), *wanted.names]
            notes.append("With no array of names, the columns were taken in the setup's order.")
        if len(labels) not in block.shape:
            if not words & BLOCK_WORDS:
                continue
            raise InputError(
                f"array {quoted(block.path)}: expected shape (time, {len(labels) or count}), a "
                f"column for each sensor, got {block.shape}"
            )
        axis, read = int(block.shape[1] == len(labels)), cache(block.read)
        quantity: Quantity = "flux" if words & FLUX_WORDS else "temperature"
        units = _strings(block, variables, {"unit", "units"}, len(labels))
        shared = unit_in(block.name, quantity) if block.name else ""
        for place, label in enumerate(labels):
            timed = time_rank(label) is not None and not named_in(label, names)
            unit = units[place] if units else "" if timed else shared
            attributes = {**block.attributes, **({"unit": unit} if unit else {})}
            label = label.replace("/", "⁄") + " flux" * (quantity == "flux" and not timed)
            column = partial(_column, read, place, axis)
            yield Variable(
                f"{block.group}/{label}".lstrip("/"), (block.shape[1 - axis],), column, attributes
            )


def _column(read: Callable[[], np.ndarray], place: int, axis: int) -> np.ndarray:
    return read().take(place, axis)


def _labels(block: Variable, variables: Sequence[Variable]) -> list[str]:
    """The names of a block's columns, if the file has any."""
    found = (_strings(block, variables, NAME_WORDS, size) for size in (*block.shape[::-1], None))
    return next(filter(None, found), [])


def _strings(
    block: Variable, variables: Sequence[Variable], words: Set[str], size: int | None
) -> list[str]:
    """A list of `size` strings under one of `words`, among a block's attributes or beside it."""
    for name, texts in block.attributes.items():
        texts = texts.split(",") if isinstance(texts, str) else texts
        if set(words_of(name)) & words and isinstance(texts, tuple | list) and len(texts) == size:
            return [text.strip() for text in texts]
    for other in sorted(variables, key=lambda other: other.group != block.group):
        count = int(np.prod(other.shape))
        listing = other.shape and count == max(other.shape) and count == (size or count) > 1
        if listing and set(words_of(other.name)) & words and other.group in (block.group, ""):
            limits.check_size(count, limits.COLUMNS, "columns")
            if (values := other.read().reshape(-1)).dtype.kind in "USiu":
                texts = values.tolist()
                return [
                    t.decode(errors="replace") if isinstance(t, bytes) else str(t) for t in texts
                ]
    return []
