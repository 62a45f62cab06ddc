"""A film as a folder with a file for each frame."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from torchheat.errors import InputError
from torchheat.io.frames import limits
from torchheat.io.frames.formats import SUFFIXES, TEXT, format_of, head_of, open_file
from torchheat.io.frames.headers import header_clocks
from torchheat.io.frames.numbering import families, name_clocks, numbered_clock
from torchheat.io.frames.reel import Clock, Reel, in_pieces
from torchheat.io.frames.text import HEAD_BYTES, decoded, header_in
from torchheat.io.frames.timing import choose_clock, counted_clock
from torchheat.io.limits import FILE_BYTES, check_size
from torchheat.io.source import read_bytes
from torchheat.io.tables.spelling import read_number
from torchheat.io.wording import counted, listed, naming, quoted
from torchheat.setups.plate import Plate

# So many numbered files are a sequence. Fewer are too few for a fit, and are taken for strays.
LEAST_FRAMES = 8
HIDDEN = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE | re.DOTALL)
_TIMES_FILE = re.compile(r"(?:frame[ _-]?)?time(?:s|stamps?)?\.(?:csv|txt|tsv|dat)", re.IGNORECASE)
_UNIT_AFTER = re.compile(r"[\[(_ ](ms|us|µs|ns|s|min)\b")


def readable_names(folder: Path) -> list[str]:
    """The names of a folder's files that may be frames or films."""
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if not entry.is_dir()]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return [
        name for name in names if name.lower().endswith(SUFFIXES) and not HIDDEN.fullmatch(name)
    ]


def open_folder(folder: Path, plate: Plate) -> Reel:
    """Open the folder's largest family of numbered files."""
    every = readable_names(folder)
    check_size(len(every), limits.FRAMES, "frames")
    names, *others = families(every) or [[]]
    if len(names) < 2:
        raise InputError("the folder holds no numbered frames, such as frame_001.csv")
    for other in others:
        # The same frames exported in two formats are one film.
        if len(other) >= LEAST_FRAMES and Path(other[0]).stem != Path(names[0]).stem:
            raise InputError(
                f"the folder holds two sequences, {quoted(names[0])} and {quoted(other[0])}; "
                "keep each film in a folder of its own"
            )
    with naming(names[0]), open_file(folder / names[0], plate) as first:
        reel = Reel(
            format=f"folder of frames, {quoted(names[0])} to {quoted(names[-1])} ({first.format})",
            shape=(len(names), *first.shape[1:]),
            pieces=in_pieces(_frames(folder, names, plate, first.unit)),
            unit=first.unit,
        )
    strays = [name for other in others for name in other]
    tables = [name for name in strays if _TIMES_FILE.fullmatch(name)]
    clocks = [_listed_clock(folder / name, len(names), plate) for name in tables]
    if format_of(folder / names[0]) == TEXT:
        clocks += header_clocks([_header(folder / name, plate) for name in names], plate)
    clocks += name_clocks(names, plate)
    reel.clock = choose_clock(clocks, [*map(quoted, names)], plate, reel.notes)
    reel.clock = reel.clock or numbered_clock(names, plate, reel.notes)
    known = {*tables, *(file.name for file in plate.files)}
    if strays := [name for name in strays if name not in known]:
        reel.notes.append(f"Not numbered like the frames, so skipped: {listed(strays)}.")
    return reel


def _frames(folder: Path, names: Sequence[str], plate: Plate, unit: str) -> Iterator[tuple]:
    for name in names:
        with naming(name), open_file(folder / name, plate) as reel:
            if reel.shape[0] > 1:
                raise InputError("holds a whole film, and not one frame of the folder's")
            if reel.unit != unit:
                units = [quoted(each) if each else "no stated unit" for each in (reel.unit, unit)]
                raise InputError(f"is in {units[0]}, but the first frame is in {units[1]}")
            frame = next(reel.pieces)[0]
        yield quoted(name), frame


def _header(path: Path, plate: Plate) -> str:
    with naming(path.name):
        return header_in(decoded(head_of(path, HEAD_BYTES), plate))


def _listed_clock(path: Path, frames: int, plate: Plate) -> Clock:
    """A line for each frame that ends in its time, under an optional heading."""
    with naming(path.name):
        text = decoded(read_bytes(path, limit=FILE_BYTES), plate).decode(errors="replace")
        lines = [line.strip(" \t,;") for line in text.splitlines() if line.strip(" \t,;")]
        heading = lines.pop(0) if len(lines) == frames + 1 else ""
        if len(lines) != frames:
            raise InputError(f"has {counted(len(lines), 'line')} for {frames} frames")
        columns = "," in heading or "." in text or any(line.count(",") > 1 for line in lines)
        separators = r"[;\t ]" if re.search(r"\d[;\t ]", text) or not columns else ","
        numbers = [read_number(re.split(separators, line)[-1]) for line in lines]
        values = np.array([np.nan if not n or n.unit else n.value for n in numbers])
    unit = _UNIT_AFTER.search(heading)
    return counted_clock(quoted(path.name), values, unit[1] if unit else "", plate, own_zero=True)
