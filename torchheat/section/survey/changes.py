"""Which changes to a fit's cavities are worth a descent, the most promising first."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from torchheat.section.survey.moves import added, clear_of, gaps_between, merged, removed, split
from torchheat.section.survey.trials import Trial

MOST = 8  # cavities in any fit
_STRAINED = 3.0  # a cost's z-score from which something is missing, if a circle matches it too
SPECK = 0.03  # of the part's radius: the iteration shrinks a cavity that it has no use for
_UNSEEN = 2.5  # an area over its standard deviation, below which the record may not need it
_TOUCHING = 0.08  # of the part's radius: two walls this close may be one cavity's
_NEIGHBOURING = 0.25  # and these, if a network was unsure of one of them or the record blurs it
BLURRED = 5.0  # an area over its standard deviation, below which it does
_LONG = 0.3  # mode 2 of a log radius from which a cavity may be two: usual ones have 0.18
_ASKED = 12.0  # a circle's fall in cost that noise seldom reaches
_SEED = 0.08  # of the part's radius: a new cavity starts no larger, and so disturbs the rest little
_ELSEWHERE = 0.3  # of the part's radius: a second place for a new cavity lies this far off
_NEAR = 3.0  # a misfit from which an unfinished descent is likelier to get there than a change


@dataclass
class Leads:
    """What is known of one record beforehand. Each start and spare is tried once at most.

    Attributes:
        starts: sets of (cavity, number) shapes, the likeliest first.
        spares: (1, number) cavities that a network thought possible.
        doubted: (2,) the centres of those in the first start of which it was unsure.
        read: a network proposed the first start, from pictures that no flaw blurs.
        stated: the number of cavities that the user stated; 0 for none.
    """

    starts: list[np.ndarray]
    spares: list[np.ndarray] = field(default_factory=list)
    doubted: list[np.ndarray] = field(default_factory=list)
    read: bool = False
    stated: int = 0


def changes(best: Trial, leads: Leads, circles: np.ndarray) -> Iterator[np.ndarray]:
    """`circles` are those of `best.falls`. The fit's own shapes mean: go on from there."""
    shapes = best.shapes
    strained = not best.explained or (best.z_score > _STRAINED and best.falls.max() > _ASKED)
    if not best.settled and best.misfit < _NEAR:
        yield shapes
    yield from _fewer(best, leads, strained)
    while leads.spares and best.count < MOST:
        spare = leads.spares.pop(0)
        if clear_of(shapes, spare)[0] > 0:
            yield added(shapes, spare)
    if strained and leads.starts:
        yield leads.starts.pop(0)
    if best.count < MOST:
        yield from _more(best, leads, circles, strained)
    if not best.settled and best.misfit >= _NEAR:
        yield shapes
    while strained and leads.starts:
        yield leads.starts.pop(0)


def _fewer(best: Trial, leads: Leads, strained: bool) -> Iterator[np.ndarray]:
    shapes, radii = best.shapes, np.exp(best.shapes[:, 2])
    if best.count < 2:
        return
    # A poor fit's error bars say nothing of what the record needs.
    weak = (radii < SPECK) | ((best.seen < _UNSEEN) & (not strained))
    if (radii < SPECK).sum() > 1 and not (radii < SPECK).all():
        yield shapes[radii >= SPECK]
    if weak.any():
        yield removed(shapes, int(np.where(weak, best.seen, np.inf).argmin()))
    gaps = gaps_between(shapes)
    pair = divmod(int(gaps.argmin()), best.count)
    blurred = not leads.read and not strained and best.seen[list(pair)].min() < BLURRED
    if gaps.min() < (_NEIGHBOURING if blurred else _TOUCHING):
        yield merged(shapes, *pair)
    while leads.doubted:
        cavity = int(np.linalg.norm(shapes[:, :2] - leads.doubted.pop(), axis=1).argmin())
        if gaps[cavity].min() < _NEIGHBOURING:
            yield merged(shapes, cavity, int(gaps[cavity].argmin()))


def _more(best: Trial, leads: Leads, circles: np.ndarray, strained: bool) -> Iterator[np.ndarray]:
    shapes, length = best.shapes, np.hypot(*best.shapes[:, 5:7].T)
    longest = np.argsort(-length * np.exp(shapes[:, 2] / 2)).tolist()
    splits = [split(shapes, cavity) for cavity in longest[:2]]
    room = clear_of(shapes, circles)
    falls = np.where(room > 0, best.falls, 0)
    additions: list[np.ndarray] = []
    wanted = strained or not leads.read or best.count < leads.stated or falls.max() > _ASKED
    while wanted and falls.max() > 0 and len(additions) < 1 + strained:
        circle = circles[falls.argmax()]
        additions.append(added(shapes, np.minimum(circle, [np.inf, np.inf, np.log(_SEED)])[None]))
        falls[np.linalg.norm(circles[:, :2] - circle[:2], axis=1) < _ELSEWHERE] = 0
    if length[longest[0]] > _LONG:
        yield splits.pop(0)
    elif best.count < leads.stated:
        additions.append(splits.pop(0))
    while additions or (strained and splits):
        yield from additions[:1]
        yield from splits[:1] if strained else []
        additions, splits = additions[1:], splits[1:]
