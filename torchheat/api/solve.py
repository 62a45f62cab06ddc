"""Reconstruct one chunk of logs that share a setup."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from torchheat.api.answer import answer
from torchheat.api.messages import messages
from torchheat.api.result import Result, refused
from torchheat.records.data import Data
from torchheat.records.intake import Log, take_in, unusable
from torchheat.records.prepare import Findings
from torchheat.records.window import Window
from torchheat.section.inverse.faults import reconstruct_data
from torchheat.section.inverse.problem import Problem
from torchheat.settings import Settings
from torchheat.setups.experiment import model_of
from torchheat.setups.setup import Setup

Start = Callable[[Window, list[Log], Data], Tensor]  # (batch, cavity, number) shapes to start from


def problem_of(setup: Setup, window: Window, settings: Settings) -> Problem:
    # No record is taken to be more exact than float32 solves are: see `prepare`.
    model = model_of(setup, window.kappa, 1.0, window.orders)
    doubt = setup.uncertainty
    stated = doubt.diffusivity, doubt.heating, doubt.sensor_gain
    return Problem(model, setup.most_cavities, settings, torch.float32, *stated)


def solve_logs(
    setup: Setup, logs: list[Log], settings: Settings, start: Start | None
) -> Iterator[tuple[list[Log], Result]]:
    """Results in groups, each with the logs that it is for."""
    groups, refusals = take_in(setup, logs, settings)
    for window, group in groups.items():
        data, findings, kept = Data.join(group.data), Findings.join(group.findings), group.logs
        reasons = unusable(setup, findings, data.weight)
        if any(reasons):
            refusals += [(log, reason) for log, reason in zip(kept, reasons, strict=True) if reason]
            usable = [i for i, reason in enumerate(reasons) if not reason]
            if not usable:
                continue
            rows = torch.tensor(usable, device=data.weight.device)
            data, findings, kept = data[rows], findings[rows], [kept[i] for i in usable]
        problem = problem_of(setup, window, settings)
        if not problem.extra_sd:
            data = replace(data, kink=None)
        fit, seen, partner = reconstruct_data(
            problem, data, start(window, kept, data) if start else None
        )
        result = answer(problem, fit, seen, findings.noise)
        yield (
            kept,
            replace(
                result,
                names=tuple(log.name for log in kept),
                message=messages(setup, kept, result, findings, partner),
                clock_shift=findings.noise.new_tensor([log.shift for log in kept]),
            ),
        )
    if refusals:
        bad = [log for log, _ in refusals]
        texts = [f"{log.label}: {reason}" for log, reason in refusals]
        yield bad, refused([log.name for log in bad], texts, bad[0].temperature)
