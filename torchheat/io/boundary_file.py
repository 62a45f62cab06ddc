"""Cavity boundaries from a file."""

import os
from pathlib import Path

import torch
from torch import Tensor

from torchheat.io.points import read_boundary


def load_boundary(path: str | os.PathLike[str]) -> Tensor:
    """Read a table `cavity,x,y` as (cavity, point, 2) float64 positions.

    The `cavity` column is optional. A cavity with fewer points than another repeats its last one.
    """
    return torch.from_numpy(read_boundary(Path(path)))
