"""Other sets of defects that might explain a film better than the fitted one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from torchheat.plate.detection import CLEAR, Candidate, candidates
from torchheat.plate.fit import Fit
from torchheat.plate.shape import Shape
from torchheat.plate.templates import Templates

_COMPANION = 0.15  # of the best peak's z-score: a weaker one may be the best's echo in the backdrop
_SEPARATE = 1.3  # times the sum of radii and covers, between peaks that are surely two defects
_CROWDED = 0.7  # the same, between peaks that may be
_HIDDEN = 100.0  # a z-score in the tied residual; the errors of the lamp's pattern give less
_MARGIN = 1.1  # of a defect's outline: a peak within it lies over that defect
_LONG = 1.7  # the ratio of an outline's axes from which it may be two defects side by side
_HALVES = 0.52, 0.42  # the place and the radius of each, over the long half-axis


@dataclass(frozen=True, eq=False)
class Rival:
    """Shapes to fit; the last `fresh` of them are guesses. `key` tells it from those tried."""

    shapes: list[Shape]
    fresh: int
    key: tuple[object, ...]


def seeds(peaks: Sequence[Candidate], most: int, separate: float = _SEPARATE) -> list[Shape]:
    """The best peak, and those that are clearly other defects."""
    chosen: list[Shape] = []
    for candidate in peaks:
        shape = candidate.shape
        apart = all(
            np.hypot(shape["x"] - other["x"], shape["y"] - other["y"])
            > separate * (shape.radius + other.radius + max(shape.cover, other.cover))
            for other in chosen
        )
        if apart and candidate.z_score >= _COMPANION * peaks[0].z_score:
            chosen.append(shape)
    return chosen[:most]


def crowded(fit: Fit, first: Sequence[Candidate], most: int) -> Iterator[Rival]:
    """Anew from the first peaks, with those that lay too near a stronger one to be sure of."""
    shapes = seeds(first, most, _CROWDED)
    if len(shapes) > len(fit.shapes) > 0 and not fit.judgement.explained:
        yield Rival(shapes, len(shapes), ("crowded",))


def hidden(fit: Fit, templates: Templates, most: int) -> Iterator[Rival]:
    """With a wide, faint defect that the lamp's fit has taken up."""
    peaks = candidates(templates, replace(fit.backdrop, residual=fit.backdrop.tied))[:1]
    if peaks and (peaks[0].z_score > _HIDDEN or not fit.judgement.explained):
        yield from additions(fit, peaks, most, over=False)


def additions(fit: Fit, peaks: Sequence[Candidate], most: int, over: bool) -> Iterator[Rival]:
    """With more defects: beside the fitted ones, or over them."""

    def covered(shape: Shape) -> bool:
        return any(outline.reach(shape.numbers[:2]) < _MARGIN for outline in fit.outlines)

    own = [candidate for candidate in peaks if covered(candidate.shape) == over]
    if fresh := seeds(own, most - len(fit.shapes)):
        cell = fit.stage.scene.cell
        place = tuple(np.round(fresh[0].numbers[:2] / max(3 * cell, fresh[0].cover)))
        # Shapes that have strained to stand in for a missing neighbour are a bad start.
        kept = fit.shapes if fit.judgement.explained else fit.plain_shapes
        yield Rival(kept + fresh, len(fresh), ("more", len(fit.shapes), *place))


def splits(fit: Fit, doubted: Sequence[bool], most: int) -> Iterator[Rival]:
    """With two in place of one that is long, or over which the film is not explained."""
    shapes = fit.shapes
    for i, outline in enumerate(fit.outlines if len(shapes) < most else []):
        halves = outline.halves
        if doubted[i] or halves[1] > _LONG * halves[0]:
            places = outline.centre + np.outer([-1, 1], outline.axes[:, 1]) * halves[1] * _HALVES[0]
            radius = min(halves[1] * _HALVES[1], halves[0])
            pair = [Shape.plain(shapes[i].pit, x, y, outline.top, radius) for x, y in places]
            yield Rival(
                shapes[:i] + shapes[i + 1 :] + pair, 2, ("split", len(shapes), i, fit.stage.effort)
            )


def removals(fit: Fit) -> Iterator[Rival]:
    """Without one that hardly shows, or one that presses on another; the faintest first."""
    scene, walls = fit.stage.scene, fit.walls
    energy = (fit.relative[:, 1:] * scene.data[0]).square().sum((1, 2, 3)).tolist()
    for i in np.argsort(energy):
        if i in fit.touching or energy[i] < (2 * CLEAR) ** 2 * scene.noise.long_range:
            yield Rival(fit.shapes[:i] + fit.shapes[i + 1 :], 0, ("fewer", len(walls), i))
