"""`torchheat compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import torchheat
from torchheat.cli.arguments import LikeRecord, SetupFile
from torchheat.cli.terminal import progress, say, table

_FILES = ("compare.json", "errors.png", "cost.png")


def compare(
    setup: SetupFile,
    *,
    like: LikeRecord,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default the shipped one that fits.")
    ] = None,
    shapes: Annotated[int, typer.Option(metavar="N", help="Simulated parts in each family.")] = 500,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the parts and the noise.")] = 0,
) -> None:
    """Compare the learned start with the circle start, on unseen simulated parts."""
    from torchheat.api.comparison import STAGES
    from torchheat.report.learned_figures import METHOD_NAMES, cost_bars, error_curves
    from torchheat.run.folder import make_folder, protect_inputs, write_file

    experiment = torchheat.load_setup(setup)
    record = torchheat.load_record(like, experiment)
    make_folder(out)
    protect_inputs(out, _FILES, [*experiment.files, *filter(None, [like, checkpoint])])
    with progress("Comparing", STAGES) as advance:
        found = torchheat.compare(
            experiment, record, checkpoint=checkpoint, shapes=shapes, seed=seed, advance=advance
        )
    rows = found["rows"]
    contents = (json.dumps(found).encode(), error_curves(rows), cost_bars(rows, shapes))
    for name, content in zip(_FILES, contents, strict=True):
        write_file(out / name, content)
    table(
        ["family", "noise", "method", "median", "95th", "failures", "solves", "ms a part"],
        (
            [
                row["family"],
                f"{row['noise']:.2g} K",
                METHOD_NAMES[row["method"]],
                f"{100 * row['median_error']:.2f} %",
                f"{100 * row['p95_error']:.2f} %",
                str(row["failures"]),
                f"{row['forward_solves']:.2f}",
                f"{1000 * row['seconds'] / shapes:.2f}",
            ]
            for row in rows
        ),
        text_columns=3,
    )
    if found["payback_parts"] is None:
        say("The learned start saved no time here, so its training does not pay.")
    else:
        say(
            f"Training took {found['training_seconds']:.0f} s, and pays for itself after "
            f"about {found['payback_parts']:,} parts."
        )
    say(f"The figures and compare.json are in {out}.")
