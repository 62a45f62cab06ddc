"""An experiment: the part, its sensors and its heaters."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, astuple, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from torchheat.bench.heater import Heater
from torchheat.checks import check_count, check_positive
from torchheat.errors import InputError
from torchheat.section.geometry.outline import Outline
from torchheat.section.geometry.polygon import number_table

MOST_CAVITIES = 4
_OFF_SURFACE = 0.1  # of the part's radius


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Relative standard deviations of stated numbers. Those above 0 are fitted with the shape."""

    diffusivity: float = 0.0
    heating: float = 0.0
    sensor_gain: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_positive(name, value, or_zero=True)
            if value > 1:
                raise InputError(f"{name}: expected a fraction, such as 0.05 for 5 %, got {value}")


@dataclass(frozen=True, eq=False)
class Setup:
    """All that is known of an experiment but its records. SI units, or any consistent system.

    Attributes:
        outline: the part's surface.
        sensors: (sensor, 2) positions; they are moved to the nearest point of the surface.
        diffusivity: m²/s.
        conductivity: W/(m K).
        heaters: their fluxes add. With none, the records must hold the measured flux.
        sensor_names: by default S01, S02, ...
        surface_loss: W/(m² K) from the surface to surroundings at the starting temperature.
        wall: "fixed" at the starting temperature, "insulated", or W/(m² K) to a coolant at it.
        count: the number of cavities.
        uncertainty: which stated numbers to fit as well.
        start: when the heating starts. It is taken from the heaters if there are any.
        files: the files that the setup was read from.
    """

    outline: Outline
    sensors: Any
    _: KW_ONLY
    diffusivity: float
    conductivity: float
    heaters: Sequence[Heater] = ()
    sensor_names: Sequence[str] = ()
    surface_loss: float = 0.0
    wall: Literal["fixed", "insulated"] | float = "fixed"
    count: int = 1
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    start: float = 0.0
    files: Sequence[Path] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.outline, Outline):
            raise InputError("outline: expected an Outline, such as Outline.from_points(points)")
        check_positive("diffusivity", self.diffusivity)
        check_positive("conductivity", self.conductivity)
        check_positive("surface_loss", self.surface_loss, or_zero=True)
        check_count("count", self.count, 1, MOST_CAVITIES)
        if not isinstance(self.wall, str):
            check_positive("wall", self.wall, or_zero=True)
        elif self.wall not in ("fixed", "insulated"):
            raise InputError(f'wall: expected "fixed", "insulated" or a number, got {self.wall!r}')
        if not math.isfinite(self.start):
            raise InputError(f"start: expected a finite time, got {self.start}")
        sensors = number_table("sensors", self.sensors, 2)
        names = tuple(self.sensor_names) or tuple(f"S{i + 1:02}" for i in range(len(sensors)))
        if len(names) != len(sensors) or len(set(names)) != len(names):
            raise InputError(f"sensor_names: expected {len(sensors)} different names")
        if len(sensors) < 3:
            raise InputError(f"sensors: expected at least 3, got {len(sensors)}")
        for heater in self.heaters:
            if heater.pattern is not None:
                rows = [f"row {i + 1}" for i in range(len(heater.pattern))]
                self._on_surface("pattern", heater.pattern[:, :2], rows)
        starts = [float(heater.schedule().time[0]) for heater in self.heaters]
        vars(self).update(
            sensors=self._on_surface("sensors", sensors, names),
            sensor_names=names,
            heaters=tuple(self.heaters),
            start=min(starts, default=self.start),
            files=tuple(self.files),
        )

    def _on_surface(self, what: str, points: np.ndarray, names: Sequence[str]) -> np.ndarray:
        nearest = self.outline.project(points)[1]
        distance = np.linalg.norm(points - nearest, axis=1)
        if distance.max() > _OFF_SURFACE * self.outline.radius:
            raise InputError(
                f"{what}: {names[distance.argmax()]} lies {distance.max():.3g} from the surface of "
                f"a part {2 * self.outline.radius:.3g} across; are the units mixed (mm and m)?"
            )
        return nearest

    @cached_property
    def digest(self) -> str:
        """A hash that changes with anything that could change a result."""
        numbers = (self.diffusivity, self.conductivity, self.surface_loss, self.wall, self.count)
        text = repr((numbers, astuple(self.uncertainty), self.start, self.sensor_names))
        arrays = [self.outline.points, self.sensors]
        for heater in self.heaters:
            arrays += [*astuple(heater.schedule()), heater.pattern]
        content = b"".join(b"-" if array is None else array.tobytes() for array in arrays)
        return hashlib.sha256(text.encode() + content).hexdigest()
