"""A small record, and ways to write it out and to read it back."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from torchheat.errors import InputError
from torchheat.io.tables.log import read_log

CASES = Path(__file__).parents[1] / "cases"
NAMES = ("S01", "S02", "S03")
_DATA = np.loadtxt(CASES / "steel-bar/record.csv", delimiter=",", skiprows=37, max_rows=24)
TIME, TEMPERATURE = _DATA[:, 0], _DATA[:, 1:4]


def rows(*, header=("time", *NAMES), time=None, values=TEMPERATURE):
    """The record as lists of text, header first."""
    time = [f"{t:g}" for t in TIME] if time is None else time
    body = ([str(t), *map(str, row)] for t, row in zip(time, values.tolist(), strict=False))
    return [list(header), *body]


def text(table=None, *, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in (rows() if table is None else table))


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, table in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Sheet{number}")
        for row in table:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def npz(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def write(folder, content, name="part.csv"):
    content = text(content) if isinstance(content, list) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(folder, content, names=NAMES, **options):
    return read_log(write(folder, content), names, **options)


def assert_clean(log, *, stamped=False, tolerance=1e-9):
    assert log.stamped == stamped
    np.testing.assert_allclose(log.time, TIME - TIME[0] * stamped, rtol=0, atol=tolerance)
    np.testing.assert_allclose(log.temperature, TEMPERATURE, rtol=0, atol=1e-9)


def refusal(reader, path, *, naming=None):
    """What `reader` says of `path`, after checking that it is one line that names the file."""
    with pytest.raises(InputError) as caught:
        reader(path)
    message, prefix = str(caught.value), f"{naming or path}: "
    assert message.isprintable()
    assert message.startswith(prefix)
    return message.removeprefix(prefix)


def record_refusal(folder, content, names=NAMES, **options):
    return refusal(lambda path: read_log(path, names, **options), write(folder, content))


def with_cell(row, column, cell, table=None):
    table = rows() if table is None else table
    table[row][column] = cell
    return table
