"""Frames as text or as a worksheet: one in a file, or a whole film one after the other."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from torchheat.errors import InputError
from torchheat.io.decoding import encodings_of, to_utf8
from torchheat.io.frames.block import find_block
from torchheat.io.frames.headers import header_clocks, unit_in
from torchheat.io.frames.matrix import read_matrix
from torchheat.io.frames.reel import Reel, in_pieces
from torchheat.io.frames.timing import choose_clock
from torchheat.io.limits import FILE_BYTES
from torchheat.io.source import read_bytes
from torchheat.io.wording import naming
from torchheat.setups.plate import Plate

# FLIR Tools starts each frame's first row with "Frame 1,". Others give that a line of its own.
_NEW_FRAME = re.compile(rb'(?i)\n[#" ]*(?:frame|bild|image)[ _:=#\xc2\xa0]*(\d+)\b')
# Frames are about equally long. Text shorter than this share of the longest is part of a header.
_SHORTEST = 0.25
# Holds any header. Its text decides the encoding, since digits are the same in every code page.
HEAD_BYTES = 1 << 14


def decoded(data: bytes, plate: Plate) -> bytes:
    """A frame's text in UTF-8."""
    return to_utf8(data, plate.record.encoding or next(encodings_of(data[:HEAD_BYTES]), "cp1252"))


@contextmanager
def open_text(path: Path, plate: Plate) -> Iterator[Reel]:
    """Open a text file of one frame, or of many that each start with their number."""
    text = decoded(read_bytes(path, limit=FILE_BYTES), plate)
    numbered = _NEW_FRAME.search(b"\n" + text[:HEAD_BYTES])
    if not numbered or len(starts := _frame_starts(b"\n" + text)) < 2:
        yield _single(text, "text")
        return
    spans = list(pairwise([*starts, len(text)]))
    names = [f"frame {number + 1}" for number in range(len(spans))]

    def frames() -> Iterator[tuple]:
        for name, (start, end) in zip(names, spans, strict=True):
            with naming(name):
                values = read_matrix(text[start:end]).values
            yield name, values

    first = read_matrix(text[slice(*spans[0])])
    reel = Reel(
        format="text file of frames",
        shape=(len(spans), *first.values.shape),
        pieces=in_pieces(frames()),
        unit=unit_in(text[: starts[0]].decode(errors="replace") + "\n" + first.header)
        or first.unit,
    )
    headers = [header_in(text[start : min(end, start + HEAD_BYTES)]) for start, end in spans]
    reel.clock = choose_clock(header_clocks(headers, plate), names, plate, reel.notes)
    yield reel


@contextmanager
def open_workbook(path: Path, plate: Plate) -> Iterator[Reel]:
    """Open the frame on a workbook's largest sheet, as Testo's IRSoft exports one."""
    from torchheat.io.tables.workbook import read_sheets

    grids = [grid for _, grid in read_sheets(read_bytes(path, limit=FILE_BYTES))]
    if not grids:
        raise InputError("the workbook is empty")
    grid = max(grids, key=lambda grid: len(grid.bounds))
    text = "\n".join("\t".join(grid.row(row)) for row in range(len(grid.count)))
    yield _single(text.encode(), "workbook")


def header_in(head: bytes) -> str:
    """The header in the first bytes of a frame's UTF-8 text."""
    try:
        return find_block(head).header
    except InputError:  # if the frame has no pixels at all, reading it will say so
        return head.decode(errors="replace")


def _frame_starts(text: bytes) -> list[int]:
    """Where each frame begins. A header, or every row, may give a frame's number again."""
    marks = groupby(_NEW_FRAME.finditer(text), lambda match: match[1])
    starts = [next(same).start() for _, same in marks]
    lengths = np.diff([*starts, len(text)])
    holds_pixels = lengths > _SHORTEST * lengths.max(initial=0)
    return [start for n, start in enumerate(starts) if not n or holds_pixels[n - 1]][
        : np.count_nonzero(holds_pixels)
    ]


def _single(text: bytes, kind: str) -> Reel:
    values, header, unit = read_matrix(text)
    return Reel(
        format=kind,
        shape=(1, *values.shape),
        pieces=iter([values[None]]),
        unit=unit_in(header) or unit,
    )
