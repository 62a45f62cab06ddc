"""Whether a part's size suggests lengths in millimetres that were read as metres."""

import math
from collections.abc import Sequence

from torchheat.bench.heater import Heater
from torchheat.setups.plate import Plate
from torchheat.setups.wording import length

# In m²/s, about diamond's. A larger number shows another system of units, such as mm and s.
_MOST_DIFFUSIVE = 1e-3
WIDEST = 5.0  # m. No section this wide is tested with heat, and few parts are under 5 mm.
# Of the size. Heating that reaches this deep was planned for a part that really is so large.
_REACHED = 0.01
_LONGEST_TEST = 1e6  # s, or 12 days: how long heating with no stated end is taken to last
# m. Heat from a lamp sees through no plate so thick, and a camera's pixel is never so coarse.
_THICKEST, _COARSEST = 2.0, 0.1


def size_question(size: float, diffusivity: float, *, beyond: float = WIDEST) -> str | None:
    """The question to ask of a part this wide, if it is wider than `beyond` metres."""
    if size <= beyond or diffusivity > _MOST_DIFFUSIVE:
        return None
    return f"this part is {length(size)} wide: are these millimetres?"


def heated_through(size: float, diffusivity: float, heaters: Sequence[Heater]) -> bool:
    """Whether the heating lasts long enough to bear out so large a size."""
    spans = [
        heater.off - heater.on
        if heater.history is None
        else heater.history[-1, 0] - heater.history[0, 0]
        for heater in heaters
    ]
    duration = max(spans, default=math.inf)
    if math.isinf(duration):
        return (size / 2) ** 2 / diffusivity < _LONGEST_TEST
    return math.sqrt(diffusivity * duration) > _REACHED * size


def plate_question(plate: Plate) -> str | None:
    """The question to ask of a plate whose thickness or pixel is too large, with its fix."""
    for key, limit, words in (
        ("thickness", _THICKEST, "this plate is {} thick"),
        ("pixel", _COARSEST, "a pixel is {} wide"),
    ):
        size = getattr(plate, key)
        if size >= limit and plate.diffusivity <= _MOST_DIFFUSIVE:
            said = words.format(length(size))
            return f'{said}: are these millimetres? If so, write {key} = "{size:g} mm"'
    return None
