"""Decide what a run has to do, given what an earlier run left in its folder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchheat.errors import InputError
from torchheat.run import folder
from torchheat.run.job import Job
from torchheat.run.journal import Journal, Line, read_journal
from torchheat.run.names import folded
from torchheat.run.tasks import Task, make_tasks


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A run that has passed its checks and has not yet changed any file.

    Attributes:
        tasks: every record of the run.
        pending: those that have to be solved.
        kept: the journal's lines that still hold.
        stale: files in `out` that must not outlive the start of this run.
        changed: which of "version", "setup" and "options" kept a run from being resumed.
    """

    job: Job
    out: Path
    fingerprint: dict[str, Any]
    tasks: list[Task]
    pending: list[Task]
    kept: list[Line]
    stale: list[str]
    changed: list[str]


def plan_run(job: Job, paths: Sequence[Path], out: Path, *, resume: bool = False) -> Plan:
    """Create `out`, and work out which records to solve and which files to drop."""
    folder.make_folder(out)
    tasks, fingerprint = make_tasks(paths), job.fingerprint()
    earlier, lines = _earlier(out, resume=resume)
    changed = [key for key in fingerprint if earlier and earlier.get(key) != fingerprint[key]]
    by_source = {task.source: task for task in tasks}
    names = {folded(task.name) for task in tasks}
    present = set(os.listdir(out))

    kept, done, stale = [], set(), [folder.RESULTS, folder.SUMMARY, folder.REPORT]
    for line in lines:
        name = line.entry["record"]
        task = by_source.get(line.source)
        if task is None:
            # Not part of this run, but a later one that resumes may ask for it again.
            if not changed and folded(name) not in names:
                kept.append(line)
        elif resume and not changed and _finished(task, line, present, plot=job.plot):
            kept.append(line._replace(entry=line.entry | {"source": str(task.path)}))
            done.add(name)
        elif folded(name) not in names:
            stale += folder.record_files(name)
    pending = [task for task in tasks if task.name not in done]
    stale += [file for task in pending for file in folder.record_files(task.name)]

    inputs = [*job.setup.files, *paths, *filter(None, [job.checkpoint])]
    folder.protect_inputs(out, [*stale, folder.JOURNAL], inputs)
    return Plan(
        job=job,
        out=out,
        fingerprint=fingerprint,
        tasks=tasks,
        pending=pending,
        kept=kept,
        stale=stale,
        changed=changed if resume else [],
    )


def _earlier(out: Path, *, resume: bool) -> Journal:
    try:
        return read_journal(out / folder.JOURNAL)
    except InputError:
        if resume:
            raise
        return Journal()


def _finished(task: Task, line: Line, present: set[str], *, plot: bool) -> bool:
    entry = line.entry
    files = [entry[key] for key in ("boundary", "picture") if entry[key] is not None]
    return (
        (entry["record"], line.stamp) == (task.name, task.stamp)
        and entry["status"] != "bad_input"
        and (entry["picture"] is not None or not plot)
        and present.issuperset(files)
    )
