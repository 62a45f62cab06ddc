"""From a transfer function to what a film shows of it, for any heating and any frames.

The model passes through the same frames and the same transform as the film. So a flash between
two frames, a dropped frame or a film that ends early costs information, but no accuracy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from torchheat.bench.heater import Schedule, superpose
from torchheat.series.contour import Contour

# The numbers that are fitted with the defects, in order. Diffusivity and lag are logarithms.
NUMBERS = ("diffusivity", "clock", "heater_lag", "surface_loss")
HELD = 1e-7  # a standard deviation that holds its number fixed
_NEAR_A_SWITCH = 1.1  # in frames: a row so near a jump is far from linear in the clock and the lag
_MOST_JUMPS = 8  # with more, as under a chopped lamp, too many rows would go


def in_units(schedules: Sequence[Schedule], start: float, rate: float) -> list[Schedule]:
    """Schedules from time 0, in units of 1 / rate."""
    return [Schedule((s.time - start) * rate, s.jump, s.bend / rate) for s in schedules]


def sampled(schedules: Sequence[Schedule], contour: Contour, time: np.ndarray) -> np.ndarray:
    """(time, frequency): the weights of a transfer function in its response at these times."""
    parts = superpose(
        schedules,
        time,
        lambda t: contour.step(t).view(float),
        lambda t: contour.ramp(t).view(float),
    )
    return np.ascontiguousarray(parts.sum(-1)).view(complex)


def clear_of_switches(schedules: Sequence[Schedule], moments: np.ndarray) -> np.ndarray:
    """(row,) false for the rows at which the lamp goes on or off."""
    jumps = np.unique(np.concatenate([[0.0], *(s.time[s.jump != 0] for s in schedules)]))
    time = moments.mean(1)
    near = abs(time[:, None] - jumps[: 1 if len(jumps) > _MOST_JUMPS else None]).min(1)
    return near > _NEAR_A_SWITCH * np.minimum(
        np.gradient(time), np.diff(time).min() + 2 * np.ptp(moments, axis=1)
    )


@dataclass(frozen=True, eq=False)
class Timing:
    """The heating and the rows of one film, in units of 1/κ from the start of the heating.

    Attributes:
        moments: (row, 2) times whose mean stands for each row.
        mean, sd: (number,) the prior of `NUMBERS`.
    """

    schedules: Sequence[Schedule]
    moments: np.ndarray
    contour: Contour
    mean: np.ndarray
    sd: np.ndarray
    _sampled: dict[int, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def first(self) -> np.ndarray:
        """The numbers to begin with: the prior's, but the start where it was seen."""
        return np.where(np.array(NUMBERS) == "clock", 0, self.mean)

    @property
    def frame(self) -> float:
        """The shortest time between rows."""
        return float(np.diff(self.moments.mean(1)).min())

    def holding(self, names: Sequence[str], numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's mean and sd, with the named ones held at these numbers."""
        held = np.isin(NUMBERS, names)
        return np.where(held, numbers, self.mean), np.where(held, HELD, self.sd)

    def root(self, numbers: np.ndarray) -> np.ndarray:
        """(frequency,) the w at which to evaluate a transfer function."""
        return np.sqrt(self.contour.frequency * np.exp(-numbers[0]))

    def weights(self, numbers: np.ndarray) -> np.ndarray:
        """(row, frequency): the response is the real part of this times the transfer function."""
        # Sampling is dear for a long history, so small changes of the clock are linearised.
        tick, frequency = self.frame / 64, self.contour.frequency
        ticks = round(numbers[1] / tick)
        if ticks not in self._sampled:
            moments = self.moments if np.ptp(self.moments, axis=1).any() else self.moments[:, :1]
            times = moments.T - ticks * tick
            each = [sampled(self.schedules, self.contour, time) for time in times]
            self._sampled[ticks] = np.mean(each, 0)
        late = 1 - frequency * (numbers[1] - ticks * tick)
        return self._sampled[ticks] * (late / (1 + frequency * np.exp(numbers[2])))
