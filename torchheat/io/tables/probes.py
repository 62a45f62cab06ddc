"""A solver's probes have positions in place of names: 'Temperature (K), Point: (0.05, 0)'."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from torchheat.io.tables.headings import POINT
from torchheat.io.tables.wanted import Wanted

_SCALES = (1.0, 1e-3, 1e-2, 0.0254)  # a model's unit of length, which exports seldom state
_NEAR = 0.25  # of the way to the next sensor: probes are put a little inside the surface


def probe_names(headings: Sequence[str], wanted: Wanted) -> list[str]:
    """For each heading, the name of the sensor at its position, or ""."""
    names = [""] * len(headings)
    found = {place: m for place, text in enumerate(headings) if (m := POINT.search(text))}
    if wanted.positions is None or not found:
        return names
    points = np.array([[float(x or 0) for x in match.groups()] for match in found.values()])
    points, sensors = np.clip(points, -1e30, 1e30), wanted.positions @ [1, 1j]
    apart = np.abs(sensors[:, None] - sensors)
    reach = _NEAR * np.where(apart > 0, apart, np.inf).min(axis=1)
    for first, second in combinations(range(3), 2):  # the section may lie in any coordinate plane
        for scale in _SCALES:
            distance = np.abs(
                scale * (points[:, first] + 1j * points[:, second])[:, None] - sensors
            )
            nearest = distance.min(axis=0)
            if (nearest <= reach).all():
                places = list(found)
                for probe, sensor in np.argwhere(distance == nearest).tolist():
                    names[places[probe]] = wanted.names[sensor]
                return names
    return names
