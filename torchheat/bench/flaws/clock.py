"""The heating starts later than the log's clock says, or earlier."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheat.bench.flaws.base import (
    Numbers,
    Run,
    Timing,
    Values,
    clear,
    two_digits,
)
from torchheat.fitting.blocks import Block

_USUAL = 0.5  # of a row, either way: a logger stamps the switch with the nearest row
_STRIDE = 0.01  # of the duration: a longer delay is not linear in the highest orders


class Clock(Timing):
    name = key = "clock"
    kind = "delay"

    def blocks(self, run: Run, stated: float | None) -> Iterator[Block]:
        yield Block(self.name, np.full(1, stated or run.row), stride=_STRIDE * run.duration)

    def seconds(self, run: Run, values: Values) -> tuple[Tensor, dict[str, Tensor]]:
        return values[self.name], {self.name: torch.ones_like(values[self.name])}

    def drawn(self, run: Run, generator: np.random.Generator) -> Numbers:
        return {self.name: run.row * generator.uniform(-_USUAL, _USUAL, 1)}

    def phrases(self, run: Run, items: Mapping[str, Any]) -> Iterator[str]:
        if clear(found := items[self.name]):
            late = "late" if found["value"] > 0 else "early"
            yield f"the heating starts {two_digits(abs(found['value']))} s {late}"
