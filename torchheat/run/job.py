"""What is done to each chunk of records, in this process or on a worker."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import torch

import torchheat
from torchheat.api.reconstruction import check_start
from torchheat.api.result import Result, refused
from torchheat.api.stated_bench import check_fits, chosen_bench
from torchheat.checks import check_device, check_start_choice
from torchheat.errors import InputError
from torchheat.report.outcomes import Outcome, outcomes
from torchheat.run.tasks import Task
from torchheat.setups.setup import Setup


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """Everything about a run but its records.

    Attributes:
        setup: a `Setup` or a `Plate`; None where each task is paired with its own.
        start: None leaves the choice to `reconstruct`.
        overrides: keyword arguments of `Settings`.
        truths: true cavities to draw, by the name of their record.
    """

    setup: Any = None
    start: Literal["circle", "learned"] | None = None
    checkpoint: Path | None = None
    bench: Path | Literal["ideal"] | None = None
    device: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    plot: bool = True
    truths: Mapping[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> dict[str, Path]:
        """The files that each solve reads besides the records, by the field that names them."""
        named = {"checkpoint": self.checkpoint, "bench": self.bench}
        return {name: path for name, path in named.items() if isinstance(path, Path)}

    def setup_of(self, task: Task) -> Any:
        """The task's `Setup` or `Plate`, or None if its file could not be used."""
        return task.pairing.setup if task.pairing else self.setup

    def check(self) -> None:
        """Refuse options that no record could be solved with."""
        torchheat.Settings(**self.overrides)
        check_start_choice(self.start, self.checkpoint)
        bench = chosen_bench(self.bench)
        if isinstance(self.setup, Setup):
            check_fits(bench, self.setup)
            check_start(self.setup, self.start, self.checkpoint)

    def fingerprint(self) -> dict[str, Any]:
        """All that a record's answer depends on, besides the record and a setup of its own."""
        # With one cavity, `reconstruct` has only one choice of start.
        single = self.setup is not None and self.setup.count == 1
        start = self.start or ("learned" if self.checkpoint else "circle" if single else None)
        options = {"start": start, "checkpoint": None, **self.overrides}
        if self.bench:
            options["bench"] = self.bench
        for name, path in self.files.items():
            options[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        digest = self.setup and self.setup.digest
        return {"version": torchheat.__version__, "setup": digest, "options": options}

    def solve(self, tasks: Sequence[Task]) -> Iterator[Outcome]:
        """Reconstruct the tasks as one batch, then hand over each as its picture is drawn."""
        if self.device is not None:
            check_device(self.device)
        for own, result in self._results(tasks):
            names = [task.name for task in own]
            found = outcomes(result, names, plot=self.plot, truths=self.truths)
            for task, outcome in zip(own, found, strict=True):
                outcome.entry["source"] = str(task.path)
                yield outcome

    def _results(self, tasks: Sequence[Task]) -> Iterator[tuple[Sequence[Task], Result]]:
        problems = {task.name: task.pairing and task.pairing.problem for task in tasks}
        if bad := [task for task in tasks if problems[task.name]]:
            yield bad, _refused(bad, [str(problems[task.name]) for task in bad])
        if good := [task for task in tasks if not problems[task.name]]:
            yield from self._isolating(good)

    def _isolating(self, tasks: Sequence[Task]) -> Iterator[tuple[Sequence[Task], Result]]:
        """Where a run has several setups and one is refused, halve the batch until it is alone."""
        setups = [self.setup_of(task) for task in tasks]
        try:
            result = torchheat.reconstruct(
                self.setup or setups,
                [task.path for task in tasks],
                start=self.start,
                checkpoint=self.checkpoint,
                bench=self.bench,
                device=self.device,
                settings=torchheat.Settings(**self.overrides),
            )
        except InputError as error:
            if tasks[0].pairing is None:
                raise
            distinct = list(dict.fromkeys(setups))
            if len(distinct) == 1:
                yield tasks, _refused(tasks, [f"{tasks[0].pairing.file}: {error}"] * len(tasks))
                return
            first = set(distinct[: len(distinct) // 2])
            for side in (True, False):
                yield from self._isolating(
                    [t for t in tasks if (self.setup_of(t) in first) == side]
                )
        else:
            yield tasks, result


def _refused(tasks: Sequence[Task], messages: Sequence[str]) -> Result:
    return refused([task.name for task in tasks], messages, torch.empty(0, device="cpu"))
