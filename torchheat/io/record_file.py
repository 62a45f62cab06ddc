"""Records from files and folders."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import torch

from torchheat.errors import InputError
from torchheat.io.source import natural_order
from torchheat.io.tables.log import read_log
from torchheat.io.wording import naming
from torchheat.records.record import Records
from torchheat.setups.setup import Setup

# Old Excel files are listed too, so that they are reported rather than passed over.
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".npz")
_NO_RECORD = re.compile(r"\..*|~\$.*|.*\.boundary\.csv|summary\.csv|readme\.txt", re.I | re.S)


def load_record(path: str | os.PathLike[str], setup: Setup) -> Records:
    """Read one log as a batch of one, in float64, with the setup's sensors in their order."""
    path = Path(path)
    log = read_log(path, setup.sensor_names, with_flux=not setup.heaters)
    return Records(
        torch.from_numpy(log.time),
        torch.from_numpy(log.temperature[None]),
        flux=None if log.flux is None else torch.from_numpy(log.flux[None]),
        names=(path.stem,),
        stamped=log.stamped,
        notes=log.notes,
    )


def find_records(paths: Iterable[str | os.PathLike[str]], setup: Setup) -> list[Path]:
    """The record files that `paths` name, each once. A folder gives its own in natural order.

    A path that is no folder is kept even if it is missing, so that it fails alone when read.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    found: dict[str, Path] = {}
    for path in map(Path, paths):
        for record in _in_folder(path, setup) if os.path.isdir(path) else [path]:
            found.setdefault(os.path.abspath(record), record)
    return list(found.values())


def _in_folder(folder: Path, setup: Setup) -> list[Path]:
    with naming(folder):
        try:
            with os.scandir(folder) as entries:
                names = [entry.name for entry in entries if not entry.is_dir()]
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        here = os.path.realpath(folder)
        own = {
            file.name.casefold()
            for file in map(Path, setup.files)
            if os.path.realpath(file.parent) == here
        }
        names = [
            name
            for name in names
            if name.lower().endswith(_SUFFIXES)
            and not _NO_RECORD.fullmatch(name)
            and name.casefold() not in own
        ]
        if not names:
            raise InputError("the folder holds no records (csv, tsv, txt, dat, xlsx or npz files)")
    return [folder / name for name in sorted(names, key=natural_order)]
