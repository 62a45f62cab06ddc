"""An experiment on a plate: a lamp heats one face, and a camera films it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from torchheat.bench.heater import Heater
from torchheat.checks import check_positive
from torchheat.errors import InputError
from torchheat.setups.acceptance import Acceptance
from torchheat.setups.count import Count, most_cavities
from torchheat.setups.digest import digest_of
from torchheat.setups.reading import RecordOptions
from torchheat.setups.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False, kw_only=True)
class Plate:
    """All that is known of a plate's experiment but its films. SI units.

    Attributes:
        thickness: m.
        diffusivity: m²/s.
        conductivity: W/(m K).
        pixel: m on the face. Pixel (row, column) is at y, x = (index + 0.5) * pixel.
        heaters: their fluxes add.
        flux_known: false if the heaters' fluxes give only their course in time, not their size.
        frame_rate: frames a second, for films that hold no times.
        surface_loss: W/(m² K) from the faces to surroundings at the starting temperature.
        count: the number of defects, or "any" for as many as the film shows.
        uncertainty: standard deviations that replace the defaults.
        acceptance: the least cover that a plate must have to pass.
        record: how to read a film, where its files leave it open.
        files: the files that the setup was read from.
    """

    thickness: float
    diffusivity: float
    conductivity: float
    pixel: float
    heaters: Sequence[Heater]
    flux_known: bool = True
    frame_rate: float | None = None
    surface_loss: float = 0.0
    count: Count = "any"
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    acceptance: Acceptance | None = None
    record: RecordOptions = field(default_factory=RecordOptions)
    files: Sequence[Path] = ()

    def __post_init__(self) -> None:
        for name in ("thickness", "diffusivity", "conductivity", "pixel"):
            check_positive(name, getattr(self, name))
        if self.frame_rate is not None:
            check_positive("frame_rate", self.frame_rate)
        check_positive("surface_loss", self.surface_loss, or_zero=True)
        most_cavities(self.count)
        if not self.heaters:
            raise InputError("heaters: a plate needs at least one, to say when the lamp was on")
        if self.acceptance and self.acceptance.nominal:
            raise InputError("nominal: a plate is judged by min_wall, not by a drawn cavity")
        if self.acceptance:
            self.acceptance.check_within(self.thickness, "plate")
        vars(self).update(heaters=tuple(self.heaters), files=tuple(self.files))

    @cached_property
    def start(self) -> float:
        """When the heating starts, in seconds."""
        return min(float(heater.schedule().time[0]) for heater in self.heaters)

    @property
    def most_cavities(self) -> int:
        """The largest number of defects to look for."""
        return most_cavities(self.count)

    @cached_property
    def digest(self) -> str:
        """A hash that changes with anything that could change a result."""
        numbers = (self.thickness, self.diffusivity, self.conductivity, self.surface_loss)
        return digest_of(
            (*numbers, self.pixel, self.frame_rate, self.flux_known, self.count),
            [],
            start=self.start,
            names=(),
            heaters=self.heaters,
            uncertainty=self.uncertainty,
            acceptance=self.acceptance,
            record=self.record,
        )
