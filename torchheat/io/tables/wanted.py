"""What is looked for in a record: the sensors, their flux, and what the setup says of the file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from torchheat.io.tables.header import Field, Layout, key
from torchheat.io.tables.vocabulary import DATE_NAMES, TIME_NAMES
from torchheat.setups.reading import RecordOptions

_FLUX_NAMES = ("{} flux", "{} heat flux", "flux {}")
_NUMBERED = re.compile(r"(?:col(?:umn)?\.? ?|#)?([1-9]\d{0,4})", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Wanted:
    """Field 0 is the time. Each sensor's temperature follows, and then each one's flux.

    Attributes:
        positions: (sensor, 2), by which a solver's unnamed probes are told apart.
    """

    sensors: tuple[str, ...]
    with_flux: bool
    options: RecordOptions
    positions: np.ndarray | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What the file calls each sensor."""
        pairs = zip(self.options.columns, self.sensors, strict=False)
        return tuple(column or sensor for column, sensor in pairs) or self.sensors

    @property
    def fields(self) -> range:
        """The numbers of the fields that hold readings."""
        return range(1, 1 + len(self.sensors) * (1 + self.with_flux))

    @cached_property
    def layout(self) -> Layout:
        """These fields, and last the optional date."""
        return _layout(self.sensors, self.names, self.with_flux, self.options.time)

    def attempts(self) -> Iterator["Wanted"]:
        """Itself, and then without the setup's headings, which a simulated record lacks."""
        yield self
        if self.options.time or any(self.options.columns):
            yield replace(self, options=replace(self.options, time=None, columns=()))


def place_in(name: str | None, headings: Sequence[object]) -> int | None:
    """The place of the column that 'Col 2' or '2' stands for, if there is one."""
    numbered = _NUMBERED.fullmatch((name or "").strip())
    return int(numbered[1]) - 1 if numbered and int(numbered[1]) <= len(headings) else None


@lru_cache(maxsize=8)
def _layout(
    sensors: tuple[str, ...], names: tuple[str, ...], with_flux: bool, time: str | None
) -> Layout:
    taken = set(map(key, names))
    aliases = tuple(name for name in TIME_NAMES + DATE_NAMES if key(name) not in taken)
    fluxes = [
        [form.format(name) for name in dict.fromkeys(pair) for form in _FLUX_NAMES]
        for pair in zip(names, sensors, strict=True)
        if with_flux
    ]
    return Layout(
        Field(time, "time") if time else Field("time", "time", aliases),
        *(Field(name, "temperature") for name in names),
        *(Field(forms[0], "flux", tuple(forms[1:])) for forms in fluxes),
        Field("the date", "text", DATE_NAMES, required=False),
    )
