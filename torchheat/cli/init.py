"""`torchheat init`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from torchheat import demo
from torchheat.cli.terminal import say
from torchheat.errors import InputError

_FILES = {
    "setup.toml": (demo.SETUP, "the experiment, with a comment on each key"),
    "outline.csv": (demo.FOLDER / "outline.csv", "the part's surface"),
    "sensors.csv": (demo.FOLDER / "sensors.csv", "the sensors' names and positions"),
    "record.csv": (demo.RECORDS / "bore.csv", "a simulated log"),
}


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the files.")],
) -> None:
    """Write a commented setup and a sample record to edit."""
    from torchheat.run.folder import make_folder, write_file

    make_folder(folder)
    for name in _FILES:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: already exists, and init never overwrites")
    for name, (source, meaning) in _FILES.items():
        write_file(folder / name, source.read_bytes())
        say(f"{folder / name}{' ' * (13 - len(name))}{meaning}")
    setup, record, out = (str(folder / name) for name in ("setup.toml", "record.csv", "results"))
    say()
    say(f"Next: {shlex.join(['torchheat', 'reconstruct', setup, record, '--out', out])}")
