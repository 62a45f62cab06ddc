"""How a record was read, for showing to its owner."""

from collections.abc import Sequence
from typing import NamedTuple

from torchheat.io.wording import quoted


class Origin(NamedTuple):
    """A column or an array, and the unit that it was read in; "" if none is stated."""

    label: str
    unit: str

    def __str__(self) -> str:
        return f"{quoted(self.label)}, {f'in {self.unit}' if self.unit else 'with no unit'}"


class Account(NamedTuple):
    """`encoding` is "" for a binary file. The sensors are in the setup's order."""

    format: str
    encoding: str
    time: Origin
    temperatures: tuple[Origin, ...]
    fluxes: tuple[Origin, ...]

    def lines(self, sensors: Sequence[str]) -> list[str]:
        """The same in words, a line for the format, the time and each sensor."""
        fluxes = [f"; flux from {flux}" for flux in self.fluxes] or [""] * len(sensors)
        each = zip(sensors, self.temperatures, fluxes, strict=True)
        return [
            f"Format: {self.format}" + (f", in {self.encoding}" if self.encoding else ""),
            f"Time: {self.time if self.time.unit else quoted(self.time.label)}",
            *(f"{name}: {origin}{flux}" for name, origin, flux in each),
        ]
