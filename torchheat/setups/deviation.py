"""How far the walls that were found lie from the drawn ones. Points are complex numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchheat.section.geometry.polygon import evenly_spaced
from torchheat.setups.loops import nearest_edges

_SAMPLES = 128  # along a drawn wall, beside its vertices, so that long straight edges count too


class Deviation(NamedTuple):
    """The distance between the walls at one point, and the half-width of its interval."""

    at: complex
    distance: float
    within: float


def deviation_of(
    found: np.ndarray, band: np.ndarray, drawn: Sequence[np.ndarray]
) -> tuple[tuple[Deviation, Deviation] | None, list[int]]:
    """The worst deviations by the lower and by the upper end of their intervals, if any cavity was
    found, and the drawn cavities to which none belongs.

    `found` is (cavity, point), and `band` the half-width of the interval there. Distances are taken
    both ways: a drawn lobe that the part lacks is far from the found wall, but not the reverse.
    """
    if not len(found):
        return None, list(range(len(drawn)))
    band = np.where(np.isfinite(band), band, np.inf)
    gaps = np.stack([nearest_edges(found.ravel(), wall)[0].reshape(found.shape) for wall in drawn])
    partner = gaps.mean(2).argmin(0)
    rows = [(found.ravel(), gaps[partner, np.arange(len(found))].ravel(), band.ravel())]
    for index in np.unique(partner):
        points = np.r_[drawn[index], evenly_spaced(drawn[index], _SAMPLES)]
        own = np.flatnonzero(partner == index)
        distance, vertex = np.stack([nearest_edges(points, found[cavity]) for cavity in own], 1)
        nearest = (distance.argmin(0), np.arange(len(points)))
        rows.append((points, distance[nearest], band[own[nearest[0]], vertex[nearest].astype(int)]))
    at, distance, within = map(np.concatenate, zip(*rows, strict=True))
    least, most = (
        Deviation(complex(at[i]), float(distance[i]), float(within[i]))
        for i in ((distance - within).argmax(), (distance + within).argmax())
    )
    return (least, most), [index for index in range(len(drawn)) if index not in partner]
