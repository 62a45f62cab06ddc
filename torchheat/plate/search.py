"""From a scene to its defects: how many, where, of which kind, and then their shapes.

Defects are proposed by matched filters and fitted roughly, and then finely. Every other set that
could be right is fitted to the same bins, and the evidence chooses.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch

from torchheat.plate.backdrop import Backdrop, backdrop_of
from torchheat.plate.detection import Templates
from torchheat.plate.effort import FINE, FINEST, ROUGH, Effort
from torchheat.plate.fit import Fit, fit
from torchheat.plate.judgement import judge
from torchheat.plate.response import first_numbers
from torchheat.plate.rivals import Rival, additions, removals, seeds, splits
from torchheat.plate.scene import Scene
from torchheat.plate.shape import Shape
from torchheat.plate.stage import Stage
from torchheat.settings import Settings

_OBVIOUS = 100.0  # a first peak with this z-score needs no comparison with a sound plate
_DECISIVE = 25.0  # the fall in deviance that earns a defect: the search tries some 1e4 places
_WORTHWHILE = 0.25  # of the cost beyond noise: a defect that explains less only patches a fault
_KIND_CLEAR, _KIND_SURE = 60.0, 10.0  # falls that settle void or pit, roughly and finely fitted
_BACK_FELT = 8.0  # no heat returns from a back face that lies so far under a defect's top
_FAR_FROM_THE_BACK = 0.5  # of the room under its top: a void that leaves more is no pit
_MOST_SOLVES = 25  # several times what a descent takes
_TRIAL_SOLVES = 10  # a guess of the other kind that needs more is far from the film
_NEAR_THE_BACK = 0.25  # of the room under its top: a void that leaves less is taken for a pit
_SHRINKINGS = (1, 0.7, 0.45)  # of a guess's radius, until it clears its neighbours
_SPARE_ROUNDS = 5  # beyond one for each defect
_MOST_REJECTED = 6  # rivals; by then the fault is no defect


class Search:
    """Run on construction.

    Attributes:
        best: the final fit, with no shapes for a sound plate.
        doubtful: the places (x, y) of defects whose kind the film leaves open.
        solves: forward solves spent in all.
    """

    def __init__(self, scene: Scene, most: int, settings: Settings) -> None:
        self.scene, self._most, self._settings, self.solves = scene, most, settings, 0
        self.doubtful: list[tuple[float, float]] = []
        numbers, self.first_sd = first_numbers(scene)
        backdrop = backdrop_of(scene, numbers, torch.zeros_like(scene.data))
        self.templates = Templates(backdrop)
        peaks, first = self.templates.candidates(backdrop, FINE.error), None
        if peaks and peaks[0].z_score > _OBVIOUS:
            shapes = seeds(peaks, most)
            first = self._developed(backdrop, Rival(shapes, len(shapes), ()), None)
        first = first or self._fit(Stage(backdrop, [], FINE), [])
        assert first is not None
        self.best, tried, rejected = first, set(), 0
        for _ in range(most + _SPARE_ROUNDS):
            for rival in self._rivals():
                if rival.key in tried or rejected >= _MOST_REJECTED:
                    continue
                tried.add(rival.key)
                if better := self._developed(self.best.backdrop, rival, self.best):
                    self.best = better
                    break
                rejected += 1
            else:
                break

    def _rivals(self) -> Iterator[Rival]:
        """Cheap and likely ones first. Between them, a fit that falls short is refined."""
        yield from removals(self.best)
        peaks = self.templates.candidates(self.best.backdrop, FINE.error)
        yield from additions(self.best, peaks, self._most, over=False)
        self._refine(FINE)
        yield from splits(self.best, self._doubted(), self._most)
        self._refine(FINEST)
        if any(self._doubted()):
            peaks = self.templates.candidates(self.best.backdrop, FINE.error)
            yield from additions(self.best, peaks, self._most, over=True)

    def _doubted(self) -> list[bool]:
        """For each defect, whether the film is unexplained where its contrast is strong."""
        strength = self.best.relative.square().sum(1)
        strong = (
            strength > 0.1**2 * strength.amax((1, 2), keepdim=True)
            if len(strength)
            else strength > 0
        )
        return (strong & judge(self.best.backdrop).unexplained).any((1, 2)).tolist()

    def _refine(self, effort: Effort) -> None:
        old = self.best
        lost = not old.posterior.settled and not self._settings.max_steps
        if old.stage.effort is not FINEST and (lost or any(self._doubted())):
            self.best = self._fit(Stage(old.backdrop, old.shapes, effort), old.shapes) or old

    def _fit(self, stage: Stage, shapes: Sequence[Shape], solves: int = _MOST_SOLVES) -> Fit | None:
        found = fit(stage, shapes, self._settings, solves)
        self.solves += int(found.posterior.solves) if found else 0
        return found

    def _developed(self, backdrop: Backdrop, rival: Rival, old: Fit | None) -> Fit | None:
        """The rival, finely fitted; None if it is no better than the old fit."""
        kept, others = len(rival.shapes) - rival.fresh, old.shapes if old else []
        fresh, stage = range(kept, len(rival.shapes)), Stage(backdrop, rival.shapes + others, ROUGH)
        for factor in _SHRINKINGS:
            guesses = [s.having(radius=math.log(s.radius * factor)) for s in rival.shapes[kept:]]
            if new := self._fit(stage, rival.shapes[:kept] + guesses):
                break
        if new is None or (old and rival.fresh and not self._beats(new, old)):
            return None
        if fresh:  # the lamp was fitted without the fresh ones, and has taken up some of them
            new = self._fit(Stage(new.backdrop, new.shapes, ROUGH), new.shapes) or new
        open_kinds = []
        for i in fresh:
            new, margin = self._kind(new, i)
            open_kinds += [i] * (margin < _KIND_CLEAR)
        backdrop = new.backdrop
        if old:  # a lamp that explains the film with fewer defects must stay possible
            backdrop = replace(backdrop, variance=backdrop.variance.maximum(old.backdrop.variance))
        effort = old.stage.effort if old else FINE
        new = self._fit(Stage(backdrop, new.shapes + others, effort), new.shapes)
        if new is None or (old and not self._beats(new, old)):
            return None
        for i in open_kinds:
            new, margin = self._kind(new, i)
            self.doubtful += [(new.shapes[i]["x"], new.shapes[i]["y"])] * (margin < _KIND_SURE)
        return new

    def _beats(self, new: Fit, old: Fit) -> bool:
        again = self._fit(new.stage, old.shapes)
        if again is None:
            return True
        fall = again.deviance - new.deviance
        if len(new.shapes) < len(old.shapes):
            return fall > -_DECISIVE
        beyond_noise = float(again.posterior.cost - again.posterior.freedom)
        return fall > max(_DECISIVE, _WORTHWHILE * beyond_noise)

    def _kind(self, one: Fit, i: int) -> tuple[Fit, float]:
        """The fit with defect i of the likelier kind, and by how much deviance it is that."""
        shapes, thickness = list(one.shapes), self.scene.thickness
        room = thickness - shapes[i].cover
        if not shapes[i].pit and (room > _BACK_FELT or _under(one, i) > _FAR_FROM_THE_BACK * room):
            return one, math.inf
        shapes[i] = shapes[i].of_other_kind(thickness)
        other = self._fit(one.stage, shapes, _TRIAL_SOLVES)
        if other is None:
            return one, math.inf
        void, pit = (one, other) if shapes[i].pit else (other, one)
        lead = void.deviance - pit.deviance
        if abs(lead) >= _KIND_SURE:
            return pit if lead > 0 else void, abs(lead)
        return pit if _under(void, i) < _NEAR_THE_BACK * room else void, abs(lead)


def _under(fit: Fit, i: int) -> float:
    """How much of the plate is left under a void."""
    return fit.stage.scene.thickness - float(fit.walls[i].nodes.points[..., 2].max())
