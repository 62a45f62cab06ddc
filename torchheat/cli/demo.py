"""`torchheat demo`."""

from pathlib import Path
from typing import Annotated

import typer

import torchheat
from torchheat.cli.reconstruct import run_plan
from torchheat.cli.results import show_totals
from torchheat.cli.terminal import say, table
from torchheat.demo import RECORDS, SETUP, TRUTH
from torchheat.report import wording

_HEADINGS = ("record", "truth", "status", "misfit", "thinnest wall", "shape error")


def demo(
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "demo-results"
    ),
) -> None:
    """Reconstruct bundled, simulated records and compare the shapes with the truth."""
    from torchheat.run.job import Job
    from torchheat.run.pairs import Lot
    from torchheat.run.plan import plan_run

    truths = {path.stem: torchheat.load_boundary(path) for path in TRUTH.glob("*.csv")}
    drawn = {name: truth.numpy() for name, truth in truths.items()}
    job = Job(setup=torchheat.load_setup(SETUP), truths=drawn)
    entries = run_plan(plan_run(job, Lot(sorted(RECORDS.glob("*.csv"))), out))

    rows = []
    for entry in entries:
        truth, wall, error = truths.get(entry["record"]), "", ""
        if entry["cavities"]:
            wall = wording.measures(entry, entry["cavities"][0]).wall
        if entry["cavities"] and truth is not None:
            found = torchheat.load_boundary(out / entry["boundary"])
            error = f"{100 * float(torchheat.shape_error(found[None], truth[None])):.1f} %"
        kind = "sound" if truth is None else "cavity"
        rows.append((entry["record"], kind, entry["status"], wording.misfit(entry), wall, error))
    say("Simulated records of a 100 mm steel bar: 32 sensors, 0.02 K of noise.")
    say()
    table(_HEADINGS, rows, text_columns=3)
    say()
    say("Shape error: RMS distance from the true wall, over the cavity's radius.", style="dim")
    show_totals(entries, out)
    if not all(entry["trusted"] for entry in entries):
        raise typer.Exit(1)
