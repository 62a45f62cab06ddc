"""The choice of the Laguerre basis for a record."""

import math
from dataclasses import dataclass

from torchheat.series.laguerre import reach

_TAIL = 5e-3  # the weights at the window's end; the record is extrapolated under what is left
_NEGLIGIBLE = 1e-7  # weights below float32's rounding: rows beyond them are not read
_SPARE_ORDERS = 16  # moving κ by up to a factor of 2 draws on twice the orders, and so many more
_RUNGS = 8  # windows per doubling, so that records of nearly one length share a basis


@dataclass(frozen=True)
class Window:
    """A basis with θ = 1.

    Attributes:
        orders: how many are fitted.
        stored: how many are computed from the record.
        span: the time after the origin beyond which the weights are negligible.
        lead: how long before the heating the origin lies, so that an early start is inside.
    """

    kappa: float
    orders: int
    stored: int
    span: float
    lead: float = 0.0

    @property
    def length(self) -> float:
        """The stretch of time that the basis weighs."""
        return reach(self.orders, _TAIL) / self.kappa


def rounded_down(time: float) -> float:
    """The nearest of the few lengths that windows have."""
    return float(2 ** (math.floor(_RUNGS * math.log2(time)) / _RUNGS))


def window_over(
    length: float, orders: int, *, kappa: float | None = None, play: float = 0.0, lead: float = 0.0
) -> Window:
    """The basis for a record of this length. A fit may move κ by a factor of e^±`play`."""
    kappa = kappa or reach(orders, _TAIL) / (length + lead) * math.exp(play)
    stored = 2 * orders + _SPARE_ORDERS if play else orders
    return Window(kappa, orders, stored, reach(orders, _NEGLIGIBLE) / kappa * math.exp(play), lead)
