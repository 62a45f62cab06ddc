"""`torchheat train`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import torchheat
from torchheat.cli.arguments import LikeRecord, SetupFile
from torchheat.cli.terminal import say


def train(
    setup: SetupFile,
    *,
    like: LikeRecord,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The safetensors file to write.")],
    shapes: Annotated[
        int | None, typer.Option(metavar="N", help="Simulated cavities to train on.")
    ] = None,
    epochs: Annotated[int | None, typer.Option(metavar="N", help="Passes over them.")] = None,
    patience: Annotated[
        int | None, typer.Option(metavar="N", help="Stop after so many epochs without gain.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the data and the weights.")] = 0,
    accelerator: Annotated[
        Literal["auto", "cpu", "cuda", "mps"], typer.Option(help="Where to train.")
    ] = "auto",
    devices: Annotated[int, typer.Option(metavar="N", help="Train on so many, with DDP.")] = 1,
    resume: Annotated[
        bool, typer.Option("--resume", metavar="", help="Continue an interrupted run.")
    ] = False,
) -> None:
    """Train a network that starts the iteration, on simulated parts with this setup."""
    from torchheat.report.learned_figures import loss_curves
    from torchheat.run.folder import make_folder, protect_inputs, write_file

    experiment = torchheat.load_setup(setup)
    record = torchheat.load_record(like, experiment)
    curves = out.with_name(f"{out.name}.loss.png")
    make_folder(out.parent)
    protect_inputs(out.parent, [out.name, curves.name], [*experiment.files, like])
    given = {"shapes": shapes, "epochs": epochs, "patience": patience}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    account = torchheat.train(
        experiment,
        record,
        out,
        seed=seed,
        accelerator=accelerator,
        devices=devices,
        resume=resume,
        progress=True,
        **options,
    )
    write_file(curves, loss_curves(account["history"]))
    error, epochs = account["history"][-1][1], len(account["history"])
    say(
        f"Wrote {out} and {curves.name}: a mean validation error of {error:.1%} after "
        f"{epochs} epochs."
    )
    say("`torchheat compare` shows whether it pays.")
