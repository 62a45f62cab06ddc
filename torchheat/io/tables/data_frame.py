"""A pandas DataFrame as a grid, so that it is read by the rules of a sheet."""

from itertools import chain
from typing import Any

from torchheat.io import limits
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.typed import grid_of


def frame_grid(frame: Any) -> Grid:
    """Its index, unless that only numbers the rows, and its columns; units from its `attrs`."""
    limits.check_shape(*frame.shape)
    index = frame.index
    levels = range(index.nlevels) if any(index.names) or index.dtype.kind not in "iu" else ()
    series = [index.get_level_values(level).to_series() for level in levels]
    series += [frame.iloc[:, place] for place in range(frame.shape[1])]
    depth = frame.columns.nlevels
    labels = [(index.names[level] or "", *[""] * (depth - 1)) for level in levels]
    labels += [label if depth > 1 else (label,) for label in frame.columns]
    header = [[str(label[level]) for label in labels] for level in range(depth)]
    titles = []
    for name, stated in frame.attrs.items():
        if "unit" in str(name).casefold() and hasattr(stated, "get"):
            header.append([str(stated.get(label[0], "")) for label in labels])
        elif isinstance(stated, str | int | float):
            titles.append([f"{name}: {stated}", *[""] * (len(labels) - 1)])
    cells = [column.astype(object).where(column.notna(), "").tolist() for column in series]
    return grid_of(chain(titles, header, zip(*cells, strict=True)))
