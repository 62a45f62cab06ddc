"""Units that suit a part, and numbers rounded to what is known of them."""

import math
from typing import NamedTuple

Z95 = 1.959964  # half the width of a normal distribution's 95 % interval, in standard deviations
# An error bar that starts with a 1 or a 2 keeps a second digit: rounding would change it by up to
# a third.
_TWO_DIGITS_BELOW = 2.95


class Unit(NamedTuple):
    """A unit's symbol, and its size in SI."""

    symbol: str
    size: float = 1.0

    @property
    def squared(self) -> "Unit":
        return Unit(self.symbol and f"{self.symbol}²", self.size**2)

    def after(self, text: str) -> str:
        """`text` with the symbol behind it."""
        return f"{text} {self.symbol}".rstrip()

    def titled(self, name: str) -> str:
        """The title of an axis."""
        return f"{name} ({self.symbol})" if self.symbol else name


# Each unit serves parts below so many metres, whose lengths then have at most four whole digits.
# Nobody heats a part beyond the last: its setup is in another system, whose unit we cannot name.
_LENGTHS = ((1e-3, Unit("µm", 1e-6)), (1.5, Unit("mm", 1e-3)), (20.0, Unit("m")))


def length_unit(part_size: float) -> Unit:
    """The unit for the lengths of a part that is so many metres across."""
    return next((unit for below, unit in _LENGTHS if part_size < below), Unit(""))


def with_interval(value: float | None, sd: float | None, unit: Unit) -> str:
    """`value ± half-width` of the 95 % interval."""
    if value is None or not sd:
        return rounded(value, 0, unit)
    half = Z95 * sd / unit.size
    digits = _decimals(half)
    return unit.after(f"{value / unit.size:z.{digits}f} ± {half:.{digits}f}")


def rounded(value: float | None, step: float, unit: Unit) -> str:
    """`value` to the digits that an error of `step` leaves it, or to four if there is none."""
    if value is None:
        return "unknown"
    form = f"z.{_decimals(step / unit.size)}f" if step > 0 else ".4g"
    return unit.after(format(value / unit.size, form))


def _decimals(error: float) -> int:
    return max(0, -math.floor(math.log10(error / _TWO_DIGITS_BELOW)))
