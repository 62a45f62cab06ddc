"""A Result, Records and a Batch pick the rows that NumPy would."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchheat import Records
from torchheat.api.result import refused
from torchheat.batch import Batch

COUNT = 5
ROWS, NAMES = torch.arange(COUNT, dtype=torch.float64), tuple("01234")


@dataclass(frozen=True)
class Numbers(Batch):
    row: torch.Tensor


RESULT = replace(refused(NAMES, NAMES, ROWS), misfit=ROWS)
RECORDS = Records(ROWS[:2], ROWS[:, None, None].expand(-1, 2, 3), names=NAMES)
ROW = st.integers(-COUNT, COUNT - 1)
LISTS = st.lists(ROW, min_size=1) | st.lists(st.booleans(), min_size=COUNT, max_size=COUNT)
FORMS = [list, np.array, torch.tensor, pd.Series, lambda items: list(torch.tensor(items))]


def check(index, expected):
    expected = np.atleast_1d(np.arange(COUNT)[expected]).tolist()
    result, records = RESULT[index], RECORDS[index]
    assert Numbers(ROWS)[index].row.tolist() == expected
    assert result.misfit.tolist() == records.temperature[:, 0, 0].tolist() == expected
    assert result.names == records.names == tuple(map(str, expected))
    assert len(result.fitted) == len(result.boundary) == len(expected)


@pytest.mark.parametrize("form", FORMS)
@given(items=LISTS)
def test_lists_and_masks(form, items):
    check(form(items), items)


@given(ROW, st.slices(COUNT))
def test_numbers_and_slices(row, rows):
    for form in (int, np.int32, np.array, torch.tensor):
        check(form(row), row)
    check(rows, rows)
    check([], [])


@pytest.mark.parametrize("batch", [RESULT, RECORDS, Numbers(ROWS)], ids=lambda b: type(b).__name__)
@pytest.mark.parametrize(
    "index", [5, -6, [True, False], torch.ones(6) > 0, 1.0, ROWS, (0, 1), [[0]], None, True, "0"]
)
def test_a_wrong_index_is_refused(batch, index):
    with pytest.raises(IndexError):
        batch[index]


def test_a_mask_assigns_to_a_batch():
    numbers = Numbers(ROWS.clone())
    numbers[ROWS > 2] = Numbers(-ROWS[1:3])
    assert numbers.row.tolist() == [0, 1, 2, -1, -2]
