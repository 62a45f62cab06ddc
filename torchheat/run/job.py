"""What is done to each chunk of records, in this process or on a worker."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

import torchheat
from torchheat.report.boundary import boundary_files
from torchheat.report.entries import entries
from torchheat.report.wording import Entry
from torchheat.run.tasks import Task

if TYPE_CHECKING:
    from torchheat.api.result import Result
    from torchheat.setups.setup import Setup


class Outcome(NamedTuple):
    """One record's entry of results.json and the contents of its files."""

    entry: Entry
    boundary: bytes | None
    picture: bytes | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """Everything about a run but its records.

    Attributes:
        overrides: keyword arguments of `Settings`.
        truths: true cavities (cavity, point, 2) to draw, by the name of their record.
    """

    setup: "Setup"
    start: Literal["circle", "learned"] = "circle"
    checkpoint: Path | None = None
    device: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    plot: bool = True
    truths: Mapping[str, np.ndarray] = field(default_factory=dict)

    def fingerprint(self) -> dict[str, Any]:
        """All that a record's answer depends on, besides the record."""
        weights = self.checkpoint and hashlib.sha256(self.checkpoint.read_bytes()).hexdigest()
        return {
            "version": torchheat.__version__,
            "setup": self.setup.digest,
            "options": {"start": self.start, "checkpoint": weights, **self.overrides},
        }

    def solve(self, tasks: Sequence[Task]) -> Iterator[Outcome]:
        """Reconstruct the tasks as one batch, then hand over each as its picture is drawn."""
        result = torchheat.reconstruct(
            self.setup,
            [task.path for task in tasks],
            start=self.start,
            checkpoint=self.checkpoint,
            device=self.device,
            settings=torchheat.Settings(**self.overrides),
        )
        size = float(np.ptp(self.setup.outline.points, axis=0).max())
        found = zip(
            entries(self.setup, result), boundary_files(result, part_size=size), strict=True
        )
        for index, (task, (entry, boundary)) in enumerate(zip(tasks, found, strict=True)):
            entry |= {"record": task.name, "source": str(task.path)}
            wanted = self.plot and entry["status"] != "bad_input"
            picture = self._picture(task, entry, result[index]) if wanted else None
            yield Outcome(entry, boundary, picture)

    def _picture(self, task: Task, entry: Entry, result: "Result") -> bytes | None:
        from torchheat.api.replay import replay
        from torchheat.errors import InputError
        from torchheat.report.picture import picture
        from torchheat.report.traces import Traces

        try:
            record = torchheat.load_record(task.path, self.setup)
            traces = Traces(*replay(self.setup, record, result))
        except InputError as error:
            # The file was moved or changed after it was solved. The other records go on.
            entry["message"] += f" No picture was drawn: {error}"
            return None
        return picture(
            entry,
            outline=self.setup.outline.points,
            sensors=self.setup.sensors,
            sensor_names=self.setup.sensor_names,
            boundary=result.boundary[0].detach().cpu().numpy(),
            sigma=result.sigma[0].detach().cpu().numpy(),
            traces=traces,
            truth=self.truths.get(task.name),
        )
