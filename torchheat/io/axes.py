"""The unit and the plane that a setup's tables and drawings share."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from torchheat.errors import InputError

PLANES = ("xy", "xz", "yz")
_FLAT = 1e-3  # of a section's size: how far an export's rounding may take it out of its plane


@dataclass
class Axes:
    """Filled in as the files are read, the outline first.

    Attributes:
        unit: metres to a unit of length, for a file that states none; None stands for 1.
        plane: the outline's, once that is read from a file.
        unlabelled: the files that stated no unit.
        notes: what was decided in reading them.
    """

    unit: float | None = None
    plane: str | None = None
    unlabelled: set[Path] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def unit_for(self, path: Path) -> float:
        """The unit to take for a file that states none."""
        self.unlabelled.add(path)
        return self.unit or 1.0


def plane_of(points: np.ndarray) -> str:
    """The coordinate plane that (point, 3) points lie in."""
    extent = np.ptp(points, axis=0)
    for plane, across in zip(PLANES, extent[::-1], strict=True):
        if across <= _FLAT * extent.max():
            return plane
    raise InputError("the third coordinate varies; give a section in the x-y, x-z or y-z plane")


def in_plane(points: np.ndarray, plane: str) -> np.ndarray:
    """(point, 2) from (point, 3)."""
    return points[:, ["xyz".index(axis) for axis in plane]]
