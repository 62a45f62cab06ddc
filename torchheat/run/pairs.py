"""The records that a command line names: those of one setup, or a table that pairs them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from torchheat.errors import InputError
from torchheat.io import find_records, load_setup
from torchheat.io.pair_table import read_pairs
from torchheat.io.record_file import skipped_files
from torchheat.run.tasks import Pairing


@dataclass
class Lot:
    """The records of a run.

    Attributes:
        pairings: each record's own setup, or none if they share the job's.
        skipped: what lies in the named folders and is no record, with the reason.
        table: the file that lists the pairs.
    """

    paths: list[Path] = field(default_factory=list)
    pairings: list[Pairing] = field(default_factory=list)
    skipped: list[tuple[Path, str]] = field(default_factory=list)
    table: Path | None = None


def lot_of(setup: Any, paths: Sequence[Path]) -> Lot:
    """One setup's records: files, or folders of them."""
    return Lot(find_records(paths, setup), skipped=skipped_files(paths, setup))


def lot_in(table: Path) -> Lot:
    """The pairs that a table lists. A setup or a folder that cannot be used fails alone."""
    lot, seen, load = Lot(table=table), set(), cache(_pairing)
    for setup, record in read_pairs(table):
        pairing = (
            load(setup) if setup else Pairing(table, problem=f"{table}: {record} has no setup")
        )
        own = Lot([record])
        if pairing.setup and os.path.isdir(record):
            try:
                own = lot_of(pairing.setup, [record])
            except InputError as error:
                pairing = Pairing(pairing.file, problem=str(error))
        lot.skipped += own.skipped
        for path in own.paths:
            pair = os.path.abspath(pairing.file), os.path.abspath(path)
            if pair not in seen and (path == record or pair[1] != os.path.abspath(table)):
                seen.add(pair)
                lot.paths.append(path)
                lot.pairings.append(pairing)
    lot.skipped = list(dict.fromkeys(lot.skipped))
    return lot


def _pairing(file: Path) -> Pairing:
    try:
        return Pairing(file, load_setup(file))
    except InputError as error:
        return Pairing(file, problem=str(error))
