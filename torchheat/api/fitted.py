"""The fits of logs that share a problem, and their `Result`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheat.api.advice import advice
from torchheat.api.answer import answer
from torchheat.api.messages import messages
from torchheat.api.result import Result
from torchheat.batch import placed, rows_where
from torchheat.records.data import Data
from torchheat.records.prepare import Findings
from torchheat.records.window import Window
from torchheat.section.inverse.attempt import Attempt
from torchheat.section.inverse.problem import Problem
from torchheat.setups.intake import Log
from torchheat.setups.setup import Setup


@dataclass(frozen=True)
class Fitted:
    """Each of the fields from `logs` on has a row for each log.

    Attributes:
        seen: (batch,) the depth that each record could see.
        partner: (batch, sensor) the sensor that each one is swapped with, or −1.
        starts: the word for each one's start.
        notes: sentences for every message.
    """

    setup: Setup
    window: Window
    problem: Problem
    notes: list[str]
    logs: list[Log]
    starts: list[str]
    data: Data
    findings: Findings
    fit: Attempt
    seen: Tensor
    partner: Tensor

    def __getitem__(self, rows: Sequence[int]) -> "Fitted":
        if len(rows) == len(self.logs):
            return self
        lists: dict[str, Any] = {
            name: [getattr(self, name)[row] for row in rows] for name in ("logs", "starts")
        }
        batches: dict[str, Any] = {
            name: getattr(self, name)[list(rows)]
            for name in ("data", "findings", "fit", "seen", "partner")
        }
        return replace(self, **lists | batches)

    def result(self) -> Result:
        """In the dtype and on the device of the records, wherever they were fitted."""
        fit, like = self.fit, self.findings.noise
        result = answer(self.problem, fit, self.seen, like.to(fit.cost))
        counts = torch.stack([fit.rival, fit.shown], 1).tolist()
        texts = messages(
            self.setup,
            self.logs,
            result,
            self.findings,
            self.partner,
            self._causes(),
            counts,
            self.notes,
        )
        fields: dict[str, Any] = {
            name: value.to(like.device, like.dtype if value.is_floating_point() else None)
            for name, value in vars(result).items()
            if isinstance(value, Tensor)
        }
        fields["clock_shift"] = placed(np.array([log.shift or 0.0 for log in self.logs]), like)
        names = tuple(log.name for log in self.logs)
        return replace(result, names=names, message=texts, start=tuple(self.starts), **fields)

    def _causes(self) -> list[str]:
        causes = dict.fromkeys(range(len(self.logs)), "")
        if rows := rows_where(~self.fit.explained & (self.fit.shown < 0)).tolist():
            poor = self[rows]
            found = advice(self.setup, self.window, self.problem, poor.logs, poor.data, poor.fit)
            causes.update(zip(rows, found, strict=True))
        return list(causes.values())
