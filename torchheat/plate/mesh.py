"""Closed triangle meshes on the sphere's rings, with the harmonics at their vertices."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from torchheat.plate.harmonics import harmonics

RINGS, TURNS = 31, 64  # the facets then lie within 0.3 % of the radius from a round wall
_OFF_THE_POLE = 1e-6  # where the harmonics' derivatives are still defined


class Net(NamedTuple):
    """The first vertex is the pole at the face, then come the rings, then the other pole.

    A pit's last ring is its rim, and its last vertex the middle of the back face that closes it.
    """

    polar: np.ndarray  # (ring,)
    table: np.ndarray  # (3, vertex, harmonic)
    faces: np.ndarray


@lru_cache(maxsize=8)
def net(degree: int, pit: bool) -> Net:
    polar = np.pi * (1 - np.arange(1, RINGS + 1) / (2 * RINGS if pit else RINGS + 1))
    rings = harmonics(degree, polar[:, None], np.arange(TURNS) * 2 * np.pi / TURNS)
    poles = harmonics(degree, np.array([np.pi - _OFF_THE_POLE, _OFF_THE_POLE]), np.zeros(2))
    table = np.concatenate([poles[:, :1], rings.reshape(3, RINGS * TURNS, -1), poles[:, 1:]], 1)
    if pit:
        table[0, -1] = rings[0, -1].mean(0)
    index = 1 + np.arange(RINGS * TURNS).reshape(RINGS, TURNS)
    index = np.r_[np.zeros((1, TURNS), int), index, np.full((1, TURNS), index.size + 1)]
    after = np.roll(index, -1, 1)
    upper = np.stack([index[1:-1], after[1:-1], after[2:]], -1)
    lower = np.stack([index[:-2], after[1:-1], index[1:-1]], -1)
    return Net(polar, table, np.r_[upper, lower].reshape(-1, 3))
