"""How many cavities a record shows, and where: pictures propose, and exact fits decide."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from torchheat.records.data import Data
from torchheat.section.geometry.star import CIRCLE
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.coupling import with_coupling
from torchheat.section.inverse.descent import Outset
from torchheat.section.inverse.problem import Problem
from torchheat.section.survey.changes import MOST, Leads
from torchheat.section.survey.look import peak_circles, pictures_of
from torchheat.section.survey.reading import Reader
from torchheat.section.survey.strategy import Search
from torchheat.section.survey.trials import circles, run

# A network's chance of a cavity: from which it is tried later, started with, and not doubted.
_POSSIBLE, LIKELY, _SURE = 0.25, 0.5, 0.7
# Solves, and changes in a row that mend nothing. Hard parts have taken 150 and 5. Where the bench's
# flaws are yet to be tried, or the count is only to be named, giving up early costs less.
_PERSISTENT, _BRIEF = (240, 6), (100, 3)


def counted(
    problem: Problem,
    data: Data,
    outset: Outset,
    guess: Tensor | None = None,
    reader: Reader | None = None,
) -> Attempt:
    """The likeliest fit with at least one cavity, and at most `problem.cavities`.

    It starts from the `guess`, (batch, cavity, number) with NaN for none, or else from what the
    `reader` or the pictures' peaks propose.
    """
    wide, specimen = replace(problem, cavities=MOST), problem.model.specimen
    budget, patience = _BRIEF if problem.watched or problem.cavities == 1 else _PERSISTENT
    budget *= not problem.settings.max_steps  # the user asked for one descent
    searches = [
        Search(leads, specimen.depth, circles(problem), budget, patience).steps(
            polish=not problem.watched and problem.cavities > 1
        )
        for leads in _leads(problem, data, guess, reader)
    ]
    # A measured flux's noise reaches the sensors by the surface, so the sound part stands for all.
    data = with_coupling(problem, data, outset.signal.new_empty(len(data), 0, CIRCLE))
    requests, fits = dict(enumerate(map(next, searches))), {}
    while requests:
        trials, requests = run(wide, data, outset, requests), {}
        for row, trial in trials.items():
            try:
                requests[row] = searches[row].send(trial)
            except StopIteration as end:
                fits[row] = end.value
    fit = Attempt.join([fits[row] for row in range(len(data))])
    each = ("walls", "shapes", "sigma", "measures", "measures_sd")
    return replace(fit, **{name: getattr(fit, name)[:, : problem.cavities] for name in each})


def _leads(
    problem: Problem, data: Data, guess: Tensor | None, reader: Reader | None
) -> list[Leads]:
    shown, stated = pictures_of(problem, data), problem.cavities * problem.stated
    # The last resort is a circle at the deepest point, for which there is always room.
    depth = problem.model.specimen.depth
    middle = np.r_[depth.places[depth.depths.argmax()].numpy(), np.log(depth.deepest / 3)][None]
    every = [Leads([*sets, middle], stated=stated) for sets in peak_circles(problem, shown, MOST)]
    if reader:
        found = reader(problem.model, shown)
        proposed = zip(found.shapes.cpu().double().numpy(), found.chance.cpu().numpy(), strict=True)
        for leads, (shapes, chance) in zip(every, proposed, strict=True):
            likely = (chance >= LIKELY) | (np.arange(len(chance)) < max(stated, 1)) & (
                chance >= _POSSIBLE
            )
            if likely.any():
                leads.starts.insert(0, shapes[likely])
                leads.spares = list(shapes[~likely & (chance >= _POSSIBLE), None])
                leads.doubted = list(shapes[likely & (chance < _SURE), :2])
                leads.read = not problem.flawed
    if guess is not None:
        for leads, shapes in zip(every, guess.cpu().double().numpy(), strict=True):
            if np.isfinite(shapes[0]).all():
                leads.starts.insert(0, shapes)
    return every
