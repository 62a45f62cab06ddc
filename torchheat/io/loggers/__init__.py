"""Makers' quirks. Each module rewrites its own kind of text as a table that the common rules read.

A module has `recognises(head)`, which is given the file's first lines, and `rewrite(text)`, which
keeps each line at its number wherever it can, so that messages point into the user's file.
"""

from types import ModuleType
from typing import NamedTuple

from torchheat.io import limits
from torchheat.io.loggers import abaqus, comsol, fluent, influx, labview, openfoam, optris, serial

HEAD_BYTES = 1 << 16  # enough for a few lines of the widest table that is likely


class Logger(NamedTuple):
    """`added` lines are put before the first. A solver's temperatures are mostly in `kelvin`."""

    name: str
    module: ModuleType
    added: int = 0
    kelvin: bool = False

    def rewritten(self, text: bytes) -> bytes:
        limits.check_size(text.count(b"\n"), limits.ROWS, "rows")
        return self.module.rewrite(text.decode(errors="replace")).encode()


LOGGERS = (
    Logger("LabVIEW measurement file", labview),
    Logger("Optris temperature-time export", optris),
    Logger("COMSOL export", comsol),
    Logger("Fluent report file", fluent, kelvin=True),
    Logger("OpenFOAM probes", openfoam, kelvin=True),
    Logger("Abaqus XY report", abaqus, kelvin=True),
    Logger("InfluxDB line protocol", influx, added=1),
    Logger("lines of names and values", serial, added=1),
)


def logger_of(text: bytes) -> Logger | None:
    """The first whose quirks the start of some UTF-8 text shows."""
    head = text[:HEAD_BYTES].decode(errors="replace")
    return next((logger for logger in LOGGERS if logger.module.recognises(head)), None)
