"""What a part must meet, and the verdict on one: pass, fail or unsure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from torchheat.checks import check_positive
from torchheat.errors import InputError
from torchheat.section.geometry.polygon import number_table


@dataclass(frozen=True, eq=False, kw_only=True)
class Acceptance:
    """The limits that a part must keep. Give `min_wall`, or `nominal` with `tolerance`, or both.

    Attributes:
        min_wall: the least distance allowed from any cavity to the surface.
        nominal: the cavities as drawn, each (point, 2) in the outline's coordinates.
        tolerance: how far a cavity's wall may lie from the drawn one, to either side.
    """

    min_wall: float | None = None
    nominal: Sequence[Any] = ()
    tolerance: float | None = None

    def __post_init__(self) -> None:
        for name in ("min_wall", "tolerance"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        nominal = tuple(number_table("nominal", wall, 2) for wall in self.nominal)
        if nominal and self.tolerance is None:
            raise InputError("nominal: give a tolerance with it")
        if self.tolerance is not None and not nominal:
            raise InputError("tolerance: give the cavity as drawn with it, as nominal")
        if self.min_wall is None and not nominal:
            raise InputError("min_wall: give it, or nominal with a tolerance, or both")
        vars(self).update(nominal=nominal)
