"""The kinks in a log are not the sharp ones that its transform allows for.

Lags round them, and a delay moves them between the rows. Either changes the sampling error that
`Data.kink` corrects in size, and hardly in form. The parameters are the share of it to undo.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import Tensor

from torchheat.bench.flaws.base import (
    Numbers,
    Run,
    Signals,
    Term,
    Timing,
)
from torchheat.fitting.blocks import Block

_SD = 1.0  # a lag of one row removes nearly all of it


class Kinks(Term):
    name, comes_with = "kink", (Timing,)

    def blocks(self, run: Run, stated: float | None) -> Iterator[Block]:
        if run.rig.heated:
            yield Block(self.name, np.full(1, _SD))

    def columns(self, run: Run, signals: Signals) -> dict[str, Tensor]:
        return {self.name: signals.kink[..., None]}

    def items(self, run: Run, value: Numbers, sd: Numbers) -> dict[str, Any]:
        return {}
