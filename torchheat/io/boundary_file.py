"""Cavity boundaries from a file."""

import os
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchheat.errors import InputError
from torchheat.io.axes import Axes
from torchheat.io.drawings.drawing import read_drawing, straightened
from torchheat.io.limits import ROWS, check_size
from torchheat.io.points import read_boundary
from torchheat.io.wording import naming
from torchheat.setups.loops import as_table


def load_boundary(path: str | os.PathLike[str]) -> Tensor:
    """Read a table `cavity,x,y`, or a drawing's loops, as (cavity, point, 2) float64 positions.

    The `cavity` column is optional. A cavity with fewer points than another repeats its last one.
    """
    if not (drawing := read_drawing(Path(path), Axes())):
        return torch.from_numpy(read_boundary(Path(path)))
    view = drawing.views[0]
    with naming(path):
        if drawing.breaks:
            raise InputError(drawing.trouble(drawing.breaks[0], view))
        loops = [straightened(view(loop)) for loop in drawing.loops]
        most = max(map(len, loops))
        check_size(most * len(loops), ROWS, "points")
    padded = [np.pad(loop, (0, most - len(loop)), "edge") for loop in loops]
    return torch.from_numpy(as_table(np.stack(padded)))
