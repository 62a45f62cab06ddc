"""A specimen with one bench's flaws built in."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from torchheat.bench.flaws.pattern import waves
from torchheat.section.forward.model import Specimen
from torchheat.section.geometry.curve import angles

# The blocks that change the part's own model.
ALTERING = frozenset({"pattern", "sensor_shifts", "surface_loss", "wall"})


def altered(
    specimen: Specimen, values: Mapping[str, np.ndarray], resistance: float, radius: float
) -> Specimen:
    """The specimen with one sample's values of those blocks, and no approximation."""
    outline, changes = specimen.outline, dict[str, Any]()
    if "pattern" in values:
        changes["patterns"] = (
            specimen.patterns * (1 + heating_modes(specimen) @ values["pattern"])[:, None]
        )
    if "sensor_shifts" in values:
        changes["sensors"] = outline.moved_along(specimen.sensors, values["sensor_shifts"] / radius)
    if "surface_loss" in values:
        changes["loss"] = max(0, specimen.loss + resistance * float(values["surface_loss"][0]))
    if "wall" in values:
        changes["cooling"] = (specimen.cooling or 0) * math.exp(values["wall"][0])
    return replace(specimen, **changes) if changes else specimen


def heating_modes(specimen: Specimen) -> np.ndarray:
    """(sample, parameter) the heating's modes, at the patterns' samples."""
    along = specimen.outline.along(np.r_[specimen.sensors[0], angles(len(specimen.patterns))])
    return waves(along[1:] - along[0])
