"""Whether a defect is a void or a pit: both are fitted to the same bins."""

from typing import NamedTuple

from torchheat.plate.effort import ROUGH
from torchheat.plate.fit import Descents, Fit

_CLEAR = 60.0  # a lead in deviance that a finer fit would not overturn
_ROUGH_ERROR = 0.1  # of a rough fit's deviance: so much may be its discretisation
_SURE = 10.0  # one that settles the kind: odds of 150 to 1
_BACK_FELT = 8.0  # no heat returns from a back face that lies so far under a defect's top
# What a void leaves under it, of the room under its top. With more than the first it is no pit.
# With less than the second it is taken for a pit unless the film says otherwise.
_FAR_FROM_THE_BACK, _NEAR_THE_BACK = 0.5, 0.25
# A guess of the other kind gets a few solves, and more if its deviance is then within this factor.
_FIRST_SOLVES, _MORE_SOLVES, _PROMISING = 4, 7, 4.0


class Choice(NamedTuple):
    """The better fit, whether the film settles the kind, and whether a finer fit could differ."""

    fit: Fit
    sure: bool
    close: bool


def choose_kind(descents: Descents, one: Fit, i: int) -> Choice:
    """The fit in which defect i is of the likelier kind."""
    shapes, thickness = list(one.shapes), one.stage.scene.thickness
    room = thickness - one.outlines[i].top
    if not shapes[i].pit and (room > _BACK_FELT or _under(one, i) > _FAR_FROM_THE_BACK * room):
        return Choice(one, True, False)
    shapes[i] = one.plain(i, not shapes[i].pit)
    other = descents.fit(one.stage, shapes, _FIRST_SOLVES)
    if other and not other.posterior.settled and other.deviance < _PROMISING * one.deviance:
        other = descents.fit(one.stage, other.shapes, _MORE_SOLVES) or other
    if other is None:
        return Choice(one, True, False)
    void, pit = (one, other) if shapes[i].pit else (other, one)
    lead, pressed = void.deviance - pit.deviance, _under(void, i) < _NEAR_THE_BACK * room
    if not pressed:
        return Choice(pit if lead >= _SURE else void, abs(lead) >= _SURE, abs(lead) < _CLEAR)
    # A void that presses on the back face imitates a pit, and may even beat a roughly fitted one.
    needed = max(_CLEAR, _ROUGH_ERROR * pit.deviance) if one.stage.effort is ROUGH else _SURE
    if lead > -needed:
        return Choice(pit, lead >= _SURE, False)
    return Choice(void, True, True)


def _under(fit: Fit, i: int) -> float:
    """How much of the plate is left under a void."""
    return fit.stage.scene.thickness - float(fit.walls[i].nodes.points[..., 2].max())
