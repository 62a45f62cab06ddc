"""Carry out a plan, writing each record's files as its result arrives."""

from collections.abc import Callable, Generator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from torchheat.report.page import write_report
from torchheat.report.summary import write_results, write_summary
from torchheat.report.wording import Entry
from torchheat.run import folder
from torchheat.run.job import Outcome
from torchheat.run.journal import Line, append, open_journal
from torchheat.run.plan import Plan
from torchheat.run.tasks import chunks


def execute(
    plan: Plan,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    advance: Callable[[], None] = lambda: None,
) -> list[Entry]:
    """Solve the pending records and write the run's files. `advance` is called once a record."""
    entries = {line.entry["record"]: line.entry for line in plan.kept}
    tasks = {task.name: task for task in plan.pending}
    with closing(_outcomes(plan, workers, scheduler)) as outcomes:
        # A run that cannot start (no such device, no scheduler) leaves the earlier one whole.
        first = list(islice(outcomes, 1))
        folder.clear(plan.out, plan.stale)
        with open_journal(plan.out / folder.JOURNAL, plan.fingerprint, plan.kept) as journal:
            for outcome in chain(first, outcomes):
                entry = _store(plan.out, outcome)
                task = tasks[entry["record"]]
                append(journal, Line(task.source, task.stamp, entry))
                entries[task.name] = entry
                advance()

    ordered = [entries[task.name] for task in plan.tasks]
    write_summary(plan.out / folder.SUMMARY, ordered)
    if plan.job.plot:
        write_report(plan.out / folder.REPORT, ordered, title=plan.out.resolve().name)
    # Last, so that its presence tells other programs that the run is complete.
    write_results(plan.out / folder.RESULTS, ordered)
    return ordered


def _outcomes(
    plan: Plan, workers: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
    if not plan.pending:
        return
    if workers is None and scheduler is None:
        for chunk in chunks(plan.pending):
            yield from plan.job.solve(chunk)
        return
    from torchheat.run.cluster import connect
    from torchheat.run.spread import spread

    with connect(
        workers=workers and min(workers, len(plan.pending)), scheduler=scheduler
    ) as client:
        yield from spread(client, plan.job, plan.pending, send_files=scheduler is not None)


def _store(out: Path, outcome: Outcome) -> Entry:
    entry = outcome.entry
    contents = {"boundary": outcome.boundary, "picture": outcome.picture}
    names = folder.record_files(entry["record"])
    for (key, content), name in zip(contents.items(), names, strict=True):
        entry[key] = None if content is None else name
        if content is not None:
            folder.write_file(out / name, content)
    return entry
