"""What a GPU would feel: operations and waits, which grow far more slowly than the records."""

import pytest
import torch

import torchheat
from benchmarks.counts import Operations, Waits
from benchmarks.parts import noisy
from tests.samples import case, random_bars


def counted(count):
    setup, records = case("steel-bar").setup, noisy(random_bars()[0], count)
    torchheat.reconstruct(setup, records[:8])  # what is computed once
    with Waits() as waits, Operations() as operations:
        result = torchheat.reconstruct(setup, records)
    assert result.trusted.all()
    return operations.count, waits.count


def test_the_counters_count():
    values = torch.ones(3)
    with Waits() as waits, Operations() as operations:
        doubled = (values + values).view(3, 1).T
        doubled.sum().item()
        values[values > 0]
    assert (operations.count, waits.count) == (5, 2)


@pytest.mark.slow
def test_a_thousand_records_take_few_operations_and_waits():
    operations, waits = counted(1000)
    assert operations <= 25_000
    assert waits <= 200
