"""Reconstruct one chunk of logs that share a setup, with as few flaws as explain each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Tensor

from torchheat.api.advice import advice
from torchheat.api.answer import answer
from torchheat.api.messages import messages
from torchheat.api.result import Result, refused
from torchheat.batch import rows_where, widened
from torchheat.bench.calibration import Calibration
from torchheat.bench.suspicion import SUSPECT
from torchheat.learned.start import Start
from torchheat.records.data import Data
from torchheat.records.intake import Log, take_in, unusable
from torchheat.records.prepare import Findings
from torchheat.records.window import Window
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.explain import explain
from torchheat.section.inverse.fit import fit_data
from torchheat.section.inverse.problem import Problem
from torchheat.section.inverse.search import excess_of
from torchheat.settings import Settings
from torchheat.setups.experiment import rig_of
from torchheat.setups.problems import bench_of, calibrated, problem_of
from torchheat.setups.setup import Setup

Stated = Literal["ideal"] | Calibration | None  # what the user says of the bench

_SIMPLE = {"diffusivity", "heating", "sensor_gain"}  # flaws that need no basis of their own
_WEAK = 50.0  # a cavity's whitened signal that a faint flaw could imitate by chance
_NEAR = 30.0  # a misfit up to which an earlier stage's shape is a better start than a circle
# Records at once with all flaws, each of which has matrices of a megabyte: within the cache on a
# CPU, and enough to fill another device.
_FLAWED_CHUNK = {True: 48, False: 512}
_STALE = "The bench file does not fit this record, so its bench was fitted afresh."


@dataclass(frozen=True)
class _Earlier:
    """What a stage passes on to the next. `result` is for a record that it did explain."""

    solves: int
    shape: Tensor | None
    result: Result | None
    start: str = ""


def solve_logs(
    setup: Setup, logs: list[Log], settings: Settings, start: Start | None, bench: Stated = None
) -> Iterator[tuple[list[Log], Result]]:
    """Results in groups, each with the logs that it is for.

    A first stage takes the bench to be as stated or as calibrated. The records that it does not
    explain, or in which it sees the trace of a flaw, go on to one that fits all flaws.
    """
    run = _Run(setup, settings, start, bench)
    timed = any(sd for key, sd in rig_of(setup).stated.items() if key not in _SIMPLE)
    if bench is not None or not timed:
        yield from run.stage(logs, flawed=timed or isinstance(bench, Calibration), first=True)
        logs = [log for log in logs if log.index in run.earlier]
    yield from run.stage(logs, flawed=True, first=False)


class _Run:
    def __init__(
        self, setup: Setup, settings: Settings, start: Start | None, bench: Stated
    ) -> None:
        self.setup, self.settings, self.start, self.stated = setup, settings, start, bench
        self.earlier: dict[int, _Earlier] = {}

    def stage(
        self, logs: list[Log], *, flawed: bool, first: bool
    ) -> Iterator[tuple[list[Log], Result]]:
        size = _FLAWED_CHUNK[logs[0].temperature.is_cpu] if flawed and logs else len(logs)
        for begin in range(0, len(logs), size or 1):
            chunk = logs[begin : begin + size]
            groups, refusals = take_in(self.setup, chunk, self.settings, flawed=flawed)
            for window, group in groups.items():
                data, findings = Data.join(group.data), Findings.join(group.findings)
                reasons = unusable(self.setup, findings, data.weight)
                refusals += [pair for pair in zip(group.logs, reasons, strict=True) if pair[1]]  # type: ignore[misc]
                rows = [row for row, reason in enumerate(reasons) if not reason]
                if len(rows) < len(reasons):
                    data, findings = data[rows], findings[rows]
                if rows:
                    kept = [group.logs[row] for row in rows]
                    yield from self._solve(window, kept, data, findings, first)
            for log, reason in refusals:
                earlier = self.earlier.pop(log.index, _Earlier(0, None, None)).result
                text = f"{log.label}: {reason}"
                yield [log], earlier or refused([log.name], [text], log.temperature)

    def _problem(self, window: Window, data: Data, first: bool) -> Problem:
        setup, settings = self.setup, self.settings
        if not first:
            return problem_of(setup, window, settings, bench_of(setup, window, free=True))
        if isinstance(self.stated, Calibration):
            return problem_of(setup, window, settings, calibrated(setup, window, self.stated, data))
        watched = rig_of(setup) if self.stated is None else None
        return replace(problem_of(setup, window, settings), watched=watched)

    def _solve(
        self, window: Window, logs: list[Log], data: Data, findings: Findings, first: bool
    ) -> Iterator[tuple[list[Log], Result]]:
        guess = self._guess(window, logs, data)
        if window.lead:  # the flaws' normal equations are too stiff for float32
            data = data.map(widened)
        problem = self._problem(window, data, first)
        data = problem.bench.counted(data) if problem.bench else data
        guess = None if guess is None else guess.to(data.weight)
        reader = self.start.reader(problem.model) if self.start else None
        if problem.watched:
            (fit, seen), partner = explain(problem, data, guess, reader=reader), None
        else:
            fit, seen, partner = fit_data(problem, data, guess, reader)
        earlier = [self.earlier.pop(log.index, _Earlier(0, None, None)) for log in logs]
        guessed = [False] * len(logs) if guess is None else guess[:, 0, 0].isfinite().tolist()
        starts = [
            (each.start or "specimen") if own else reader.name if reader else "circle"
            for each, own in zip(earlier, guessed, strict=True)
        ]
        if any(each.solves for each in earlier):
            fit = replace(
                fit, solves=fit.solves + fit.solves.new_tensor([e.solves for e in earlier])
            )

        def result(rows: list[int]) -> Result:
            own = [logs[row] for row in rows]
            parts = [part[rows] for part in (fit, seen, findings, data)]
            swapped = None if partner is None else partner[rows]
            found = self._result(problem, window, own, *parts, swapped)
            return replace(found, start=tuple(starts[row] for row in rows))

        good = fit.good.tolist()
        again = self._unsure(problem, data, fit).tolist() if first else [False] * len(logs)
        for row in (row for row, unsure in enumerate(again) if unsure):
            # Among several cavities, those of a poor fit may only imitate the flaws.
            near = fit.misfit[row] < _NEAR if problem.cavities == 1 else good[row]
            shape = fit.shapes[row] if near and fit.cavities[row] else None
            kept = result([row]) if good[row] else None
            self.earlier[logs[row].index] = _Earlier(int(fit.solves[row]), shape, kept, starts[row])
        final = []
        for row in (row for row, unsure in enumerate(again) if not unsure):
            if not good[row] and (simpler := earlier[row].result):
                yield [logs[row]], simpler
            else:
                final.append(row)
        if final:
            yield [logs[row] for row in final], result(final)

    def _unsure(self, problem: Problem, data: Data, fit: Attempt) -> Tensor:
        """(batch,) the records that the first stage passes on."""
        if not problem.watched:
            return ~fit.good & (self.stated != "ideal")
        weak = (fit.cavities > 0) & (excess_of(problem, data).flatten(1).norm(dim=1) < _WEAK)
        # Where the user limited the steps, more flaws would not give the fit more of them.
        cut = ~fit.settled & bool(self.settings.max_steps) & (fit.misfit < _NEAR)
        return (~fit.good | weak | (fit.suspicion > SUSPECT)) & ~cut

    def _guess(self, window: Window, logs: list[Log], data: Data) -> Tensor | None:
        """(batch, cavity, number) shapes to start from, NaN where there is none."""
        shapes = [
            self.earlier[log.index].shape if log.index in self.earlier else None for log in logs
        ]
        if known := [shape for shape in shapes if shape is not None]:
            none = torch.full_like(known[0], torch.nan)
            return torch.stack([none if shape is None else shape for shape in shapes])
        return self.start.guess(window, logs, data) if self.start and not window.lead else None

    def _result(
        self,
        problem: Problem,
        window: Window,
        logs: list[Log],
        fit: Attempt,
        seen: Tensor,
        findings: Findings,
        data: Data,
        partner: Tensor | None,
    ) -> Result:
        setup, like = self.setup, findings.noise
        result = answer(problem, fit, seen, like.to(fit.cost))
        causes = [""] * len(logs)
        poor = rows_where(~fit.explained & (fit.shown < 0)).tolist()
        if poor:
            found = advice(
                setup, window, problem, [logs[row] for row in poor], data[poor], fit[poor]
            )
            causes = [dict(zip(poor, found, strict=True)).get(row, "") for row in range(len(logs))]
        stale = isinstance(self.stated, Calibration) and problem.bench and not problem.bench.held
        notes = [_STALE] * bool(stale) + [self.start.remark(problem.model) if self.start else ""]
        counts = torch.stack([fit.rival, fit.shown], 1).tolist()
        texts = messages(setup, logs, result, findings, partner, causes, counts, notes)
        placed = {
            name: value.to(like.device, like.dtype if value.is_floating_point() else None)
            for name, value in vars(result).items()
            if isinstance(value, Tensor)
        }
        placed["clock_shift"] = like.new_tensor([log.shift or 0.0 for log in logs])
        return replace(result, names=tuple(log.name for log in logs), message=texts, **placed)  # type: ignore[arg-type]
