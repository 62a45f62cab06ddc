"""One record's search over sets of cavities: keep any change that the evidence favours.

The search is a generator that asks for descents, so that those of many records run as one batch.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from torchheat.section.geometry.depth import DepthMap
from torchheat.section.geometry.star import CIRCLE
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.problem import SIGNIFICANT
from torchheat.section.survey.changes import BLURRED, SPECK, Leads, changes
from torchheat.section.survey.moves import with_room
from torchheat.section.survey.trials import Request, Trial

# In deviance. A fit that does not explain the record is charged, and so is a cavity that is merely
# added to the others: the evidence cannot object to one that is too faint to be seen. A speck
# pays again, as there are so many more places where it could fit the noise.
_CHARGE, _POOR = SIGNIFICANT / 2, SIGNIFICANT
# A cavity that changes the others is credited, as its prior is wider than any part warrants.
_CREDIT = 3.0
_SAME = 0.25  # of the radius: a cavity whose centre and size move less is the same one
_LUMPY = 0.5  # the norm of its modes, twice the usual, from which a blurred cavity may be several
_BETTER = 1.0  # two descents to one minimum differ by less
_EQUAL = 6.0  # odds of 20 to 1: two counts that are closer explain a record equally
_ROUGHNESS = 40.0  # what converging fully can take off a rough fit
_NEARLY = 3.0  # a rough fit's misfit from which it is converged fully
_WORTHWHILE = 0.8  # a poor fit must cut the misfit to this share: any extra cavity cuts it a little
_MENDED = 0.5  # and to this share, to count as a sign that cavities are what is missing

Steps = Generator[Request, Trial, Attempt]


class Search:
    """It stops at `budget` solves, or after `patience` changes in a row that mend no poor fit."""

    def __init__(
        self, leads: Leads, depth: DepthMap, circles: np.ndarray, budget: int, patience: int
    ) -> None:
        self._leads, self._depth, self._circles = leads, depth, circles
        self._budget, self._patience = budget, patience
        self._solves = 0
        self._started: set[bytes] = set()
        self._by_count: dict[int, Trial] = {}

    def steps(self, *, polish: bool) -> Steps:
        """Returns the fit. With `polish` a poor one gets richer shapes before it is given up."""
        best = None
        while best is None:
            best = yield from self._tried(self._leads.starts.pop(0), None)
        failures, improved = 0, True
        while improved:
            improved = False
            for shapes in changes(best, self._leads, self._circles):
                if self._solves >= self._budget or failures >= self._patience:
                    break
                trial = yield from self._tried(shapes, best)
                mended = trial and trial.misfit < max(_NEARLY, _MENDED * best.misfit)
                failures = 0 if mended or best.explained else failures + 1
                if trial and self._better(trial, best):
                    best, improved = trial, True
                    break
        if polish and not best.full:
            best = yield from self._asked(Request(best.shapes, best, full=True))
        return (yield from self._verdict(best))

    def _worse_by(self, trial: Trial, other: Trial) -> float:
        """In deviance. Cavities that the user stated are neither charged nor credited."""
        few, many = sorted((trial.shapes[:, :CIRCLE], other.shapes[:, :CIRCLE]), key=len)
        change = few[:, None] - many
        moved = np.hypot(*change.T[:2]).T / np.exp(few[:, 2:]) + np.abs(change[..., 2])
        price = _CHARGE if moved.min(1).max() < _SAME else -_CREDIT
        mine, theirs = (
            fit.deviance
            + price * max(fit.count - self._leads.stated, 0)
            + _POOR * (not fit.explained)
            + _CHARGE * int((fit.shapes[:, 2] < np.log(SPECK)).sum())
            for fit in (trial, other)
        )
        return mine - theirs

    def _better(self, trial: Trial, best: Trial) -> bool:
        if trial.misfit > _NEARLY and trial.count >= best.count:
            return trial.misfit < _WORTHWHILE * best.misfit
        if trial.misfit > _NEARLY:  # fewer cavities that do as well were junk
            return trial.misfit < best.misfit / _WORTHWHILE
        return self._worse_by(trial, best) < -_BETTER

    def _asked(self, request: Request) -> Generator[Request, Trial, Trial]:
        trial = yield request
        self._solves += trial.solves
        known = self._by_count.get(trial.count)
        if (
            known is None
            or (request.full and known is request.after)
            or self._worse_by(trial, known) < 0
        ):
            self._by_count[trial.count] = trial
        return trial

    def _tried(
        self, shapes: np.ndarray, best: Trial | None
    ) -> Generator[Request, Trial, Trial | None]:
        """A rough descent, and a full one if that comes near enough to matter."""
        if best is None or shapes is not best.shapes:
            shapes = with_room(self._depth, shapes)
        if not len(shapes) or shapes.tobytes() in self._started:
            return None
        self._started.add(shapes.tobytes())
        # A poor fit's flaws stand in for its missing cavities, and would mislead another.
        near = best if best and (best.misfit < _NEARLY or shapes is best.shapes) else None
        trial = yield from self._asked(Request(shapes, near))
        if trial.misfit < _NEARLY and (best is None or self._contends(trial, best)):
            trial = yield from self._asked(Request(trial.shapes, trial, full=True))
        return trial

    def _contends(self, rough: Trial, best: Trial) -> bool:
        """A further cavity on a converged fit starts near its minimum, and has little to gain."""
        settling = 0 if best.full and rough.count > best.count else _ROUGHNESS
        allowed = settling + _EQUAL + _POOR * (not rough.explained)
        return self._worse_by(rough, best) < allowed

    def _verdict(self, best: Trial) -> Steps:
        stated, rival, shown = self._leads.stated, -1, -1
        others = [t for t in self._by_count.values() if t.count != best.count and t.explained]
        second = min(others, key=partial(self._worse_by, other=best), default=None)
        if second and best.explained and self._worse_by(second, best) < _EQUAL:
            if second.count == stated:  # the statement settles it
                best = second
            elif best.count != stated:
                rival = second.count
        lumpy = np.linalg.norm(best.shapes[:, CIRCLE:], axis=1) > _LUMPY
        if not stated and rival < 0 and best.explained and (lumpy & (best.seen < BLURRED)).any():
            rival = best.count
        if stated and best.count > stated:
            shown, rival = best.count if best.explained else -1, -1
            best = yield from self._within(best, stated)
        fit = best.fit
        return replace(
            fit,
            solves=fit.solves.new_full((1,), self._solves),
            plausible=fit.plausible & (shown < 0),
            rival=fit.rival.new_full((1,), rival),
            shown=fit.shown.new_full((1,), shown),
        )

    def _within(self, best: Trial, stated: int) -> Generator[Request, Trial, Trial]:
        """The best fit within the stated count: one already made, or the largest cavities'."""
        known = [trial for count, trial in self._by_count.items() if count <= stated]
        if known:
            return min(known, key=lambda trial: trial.deviance)
        return (
            yield from self._asked(Request(best.shapes[np.argsort(-best.shapes[:, 2])[:stated]]))
        )
