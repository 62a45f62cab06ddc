"""From a scene to its defects: how many, where, of which kind, and then their shapes.

Defects are proposed by matched filters and fitted roughly, and then finely. Every other set that
could be right is fitted to the same bins, and the evidence chooses.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch

from torchheat.plate.backdrop import Backdrop, backdrop_of
from torchheat.plate.detection import candidates
from torchheat.plate.effort import FINE, FINEST, ROUGH, Effort
from torchheat.plate.fit import Descents, Fit
from torchheat.plate.kinds import choose_kind
from torchheat.plate.response import median_fit
from torchheat.plate.rivals import Rival, additions, crowded, hidden, removals, seeds, splits
from torchheat.plate.scene import Scene
from torchheat.plate.stage import Stage
from torchheat.plate.templates import Templates
from torchheat.settings import Settings

_OBVIOUS = 100.0  # a first peak with this z-score needs no comparison with a sound plate
_DECISIVE = 25.0  # the fall in deviance that earns a defect: the search tries some 1e4 places
_WORTHWHILE = 0.25  # of the cost beyond noise: a defect that explains less only patches a fault
# A rough fit with more misfit than the first probably lacks a defect, so it is not yet made fine.
# With more than the second, no finer shape would explain the film.
_INCOMPLETE, _HOPELESS = 4.0, 12.0
_STRAINED = 1.35  # a fine fit with more misfit errs by more than its stage allows for
_SHRINKINGS = (1, 0.7, 0.45)  # of a guess's radius, until it clears its neighbours
# The work after which no more rivals are tried, and how much more each defect that stands clear of
# the others earns. By then the fault is no defect.
_PATIENCE, _PATIENCE_EACH = 60.0, 60.0
_MOST_REJECTED = 6  # rivals, however cheap


class Search:
    """Run on construction.

    Attributes:
        best: the final fit, with no shapes for a sound plate.
        doubtful: the places (x, y) of defects whose kind the film leaves open.
        first_sd: of the timing's numbers, from the median cell alone.
    """

    def __init__(self, scene: Scene, most: int, settings: Settings) -> None:
        nothing = torch.zeros_like(scene.data)
        scene, numbers, self.first_sd = median_fit(scene, nothing, scene.timing.first)
        self.scene, self.descents, self._most = scene, Descents(settings), most
        self.doubtful: list[tuple[float, float]] = []
        backdrop = backdrop_of(scene, numbers, nothing)
        self.templates = Templates(backdrop)
        peaks, first = candidates(self.templates, backdrop), None
        self._first_peaks = peaks
        if peaks and peaks[0].z_score > _OBVIOUS:
            shapes = seeds(peaks, most)
            first = self._developed(backdrop, Rival(shapes, len(shapes), ()), None)
        first = first or self.descents.fit(Stage(backdrop, [], FINE), [])
        assert first is not None
        self.best, self._rejected = first, 0
        self._tried: set[object] = set()
        while better := self._challenged():
            self.best = better

    def _challenged(self) -> Fit | None:
        """The first rival that is better than the best fit."""
        for rival in self._rivals():
            if rival.key in self._tried or (rival.fresh and self._weary()):
                continue
            self._tried.add(rival.key)
            if better := self._developed(self.best.backdrop, rival, self.best):
                return better
            self._rejected += 1
        return None

    def _weary(self) -> bool:
        allowed = _PATIENCE + _PATIENCE_EACH * (len(self.best.shapes) - len(self.best.touching))
        return self._rejected >= _MOST_REJECTED or self.descents.work > allowed

    def _rivals(self) -> Iterator[Rival]:
        """Cheap and likely ones first. If none is better, a fit that falls short is refined."""
        challenged = None
        for effort in (FINE, FINEST, None):
            if self.best is not challenged:
                best = challenged = self.best
                yield from removals(best)
                yield from crowded(best, self._first_peaks, self._most)
                yield from hidden(best, self.templates, self._most)
                stage = None if best.shapes else best.stage
                peaks = candidates(self.templates, best.backdrop, stage)
                yield from additions(best, peaks, self._most, over=False)
                yield from splits(best, self._doubted(), self._most)
                # Over a finely fitted defect, a residual is more likely its own detail.
                if best.stage.effort is not FINE and any(self._doubted()):
                    yield from additions(best, peaks, self._most, over=True)
            if effort:
                self._refine(effort)

    def _doubted(self) -> list[bool]:
        """For each defect, whether the film is unexplained where its contrast is strong."""
        unexplained = self.best.judgement.unexplained
        return [bool((unexplained & own).any()) for own in self.best.footprints]

    def _refine(self, effort: Effort) -> None:
        old = self.best
        lost = not old.posterior.settled and not self.descents.settings.max_steps
        if old.stage.effort is FINEST or old.misfit > _HOPELESS or self._weary():
            return
        if old.stage.effort is ROUGH:
            self.best = self._finished(old, None, 0) or old
        elif (
            lost
            or any(self._doubted())
            or (effort is FINEST and old.shapes and old.misfit > _STRAINED)
        ):
            self.best = self.descents.refit(Stage(old.backdrop, old.shapes, effort), old) or old

    def _developed(self, backdrop: Backdrop, rival: Rival, old: Fit | None) -> Fit | None:
        """The rival, fitted; None if it is no better than the old fit."""
        kept = len(rival.shapes) - rival.fresh
        stage = Stage(backdrop, rival.shapes + (old.shapes if old else []), ROUGH)
        for factor in _SHRINKINGS:
            guesses = [s.having(radius=math.log(s.radius * factor)) for s in rival.shapes[kept:]]
            if new := self.descents.fit(stage, rival.shapes[:kept] + guesses):
                break
        # Against a fine fit this is only a first hurdle, as the kinds are not yet chosen.
        final = old is not None and old.stage.effort is ROUGH
        if new is None or (old and (rival.fresh or final) and not self._beats(new, old, final)):
            return None
        # The lamp was fitted without the fresh ones, and may have taken up some of them.
        if rival.fresh and new.misfit > 1:
            stage = Stage(new.backdrop, new.shapes, ROUGH)
            if new.misfit > _INCOMPLETE:  # starting anew would only strain them further
                new = self.descents.fit(stage, new.shapes, ROUGH.solves) or new
            else:
                new = self.descents.refit(stage, new) or new
        if new.misfit > _INCOMPLETE and (old is None or old.stage.effort is ROUGH):
            return new
        # A kind that was chosen while a neighbour was missing is chosen again.
        finished = self._finished(new, old, kept if old and old.judgement.explained else 0)
        return finished if old else finished or new

    def _finished(self, new: Fit, old: Fit | None, settled: int) -> Fit | None:
        """A rough fit made fine, with the kinds chosen of all but the first `settled` defects."""
        choices = {}
        for i in range(settled, len(new.shapes)):
            choices[i] = choose_kind(self.descents, new, i)
            new = choices[i].fit
        backdrop, shapes, effort = new.backdrop, new.shapes, FINE
        if old:  # a lamp that explains the film with fewer defects must stay possible
            backdrop = replace(backdrop, variance=backdrop.variance.maximum(old.backdrop.variance))
            shapes, effort = shapes + old.shapes, FINEST if old.stage.effort is FINEST else FINE
        fine = self.descents.refit(Stage(backdrop, shapes, effort), new)
        if fine is None or (old and old.stage.effort is not ROUGH and not self._beats(fine, old)):
            return None
        self.doubtful = self.doubtful if settled else []
        for i, choice in choices.items():
            if choice.close:
                choice = choose_kind(self.descents, fine, i)
                fine = choice.fit
            self.doubtful += [] if choice.sure else [(fine.shapes[i]["x"], fine.shapes[i]["y"])]
        return fine

    def _beats(self, new: Fit, old: Fit, final: bool = True) -> bool:
        again = self.descents.refit(new.stage, old)
        if again is None:
            return True
        fall = again.deviance - new.deviance
        if len(new.shapes) < len(old.shapes):
            return fall > -_DECISIVE
        beyond_noise = float(again.posterior.cost - again.posterior.freedom)
        added = max(len(new.shapes) - len(old.shapes), 1)
        share = 1 - (1 - _WORTHWHILE) ** added
        return fall > max(_DECISIVE * final * added, share * beyond_noise)
