"""What a result says of a record, and what it tells the user to do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheat.api.result import Result
from torchheat.errors import InputError
from torchheat.records.intake import Log, onset_of, sensor_list
from torchheat.records.prepare import Findings
from torchheat.section.inverse.search import smallest_seen
from torchheat.setups.experiment import specimen_of
from torchheat.setups.setup import Setup

_LOOSE = 0.2  # a standard deviation of the wall, over the cavity's radius, that earns a warning


@dataclass(frozen=True)
class _Row:
    log: Log
    status: str
    misfit: float
    cavities: int
    looseness: float
    depth_seen: float
    drift: list[float]


def messages(
    setup: Setup, logs: list[Log], result: Result, findings: Findings, partner: Tensor
) -> tuple[str, ...]:
    looseness = (result.sigma.amax(2) / (result.area / math.pi).sqrt()).nan_to_num(0).amax(1)
    drift = torch.stack([result.diffusivity_factor, result.heating_factor], 1).log()
    columns = (result.misfit, result.area.isfinite().sum(1), looseness, result.depth_seen, drift)
    rows = map(_Row, logs, result.status, *(column.tolist() for column in columns))
    marks = [
        findings.lost,
        findings.frozen,
        ~result.used,
        partner + 1,
        findings.spikes,
        findings.missing,
    ]
    sensors = torch.stack([mark.long() for mark in marks], 1).cpu().numpy()
    return tuple(
        " ".join([*_verdict(setup, row), *_sensors(setup, marked), *_remarks(setup, row.log)])
        for row, marked in zip(rows, sensors, strict=True)
    )


def _verdict(setup: Setup, row: _Row) -> Iterator[str]:
    if row.status == "step_limit":
        yield (
            f"The fit had not settled when its steps ran out (misfit {row.misfit:.3g}); do "
            "not trust the shape."
        )
        yield "Raise `max_steps`." if row.misfit < 2 else _causes(setup, row)
    elif row.status == "poor_fit":
        yield (
            f"The model does not explain this record (misfit {row.misfit:.3g}, not about 1); "
            "do not trust the shape."
        )
        yield _causes(setup, row)
    elif row.status == "no_cavity":
        whole = math.isinf(row.depth_seen)
        yield (
            "A sound part explains the record."
            if whole
            else "No cavity was found as deep as this record sees."
        )
    else:
        yield "The model explains the record."
        if row.cavities < setup.most_cavities:
            yield f"It shows only {row.cavities} of the {setup.count} cavities that `count` states."
        if row.looseness > _LOOSE:
            yield (
                "Part of the wall is barely seen: its standard deviation reaches "
                f"{row.looseness:.0%} of the cavity's radius."
            )
    if row.status in ("converged", "no_cavity"):
        if math.isfinite(row.depth_seen) and (not row.cavities or row.looseness > _LOOSE / 4):
            size = 2 * smallest_seen(specimen_of(setup)) * setup.outline.radius
            yield (
                f"It could see only {_length(row.depth_seen)} deep: a cavity "
                f"{_length(size)} across may hide "
                "below that. Log for longer, heat more or add sensors to see deeper."
            )
        for key, drift in zip(("diffusivity", "heating"), row.drift, strict=True):
            if abs(drift) > 3.5 * getattr(setup.uncertainty, key):
                yield (
                    f"The fitted {key} is {math.exp(drift):.3g} times the stated one, far "
                    "outside its uncertainty."
                )


def _causes(setup: Setup, row: _Row) -> str:
    causes = []
    try:
        late = onset_of(setup, row.log) - setup.start if setup.heaters else 0
    except InputError:
        late = 0
    if (
        abs(late) > 0.5 * np.median(np.diff(row.log.clock))
        and row.log.clock[0] <= setup.start + late
    ):
        causes.append(
            f"the heating seems to start at {setup.start + late:.4g} s, not "
            f"{setup.start:g} s (check `on` and `off`)"
        )
    unfitted = [f"`{k}`" for k in ("diffusivity", "heating") if not getattr(setup.uncertainty, k)]
    if unfitted:
        causes.append(
            f"the stated numbers are a few per cent off (set {', '.join(unfitted)} under "
            "[uncertainty])"
        )
    other = '"insulated"' if setup.wall == "fixed" else '"fixed"'
    causes.append(
        f"the cavity's wall is of another kind (try `wall = {other}` or another heat "
        "transfer coefficient)"
    )
    causes.append(f"there are more cavities (try `count = {setup.most_cavities + 1}`)")
    causes.append("the surface loses heat at another rate (`surface_loss`)")
    causes.append("the outline, the sensors' positions or a unit is wrong")
    return f"Likely causes: {'; '.join(causes)}."


def _sensors(setup: Setup, marks: np.ndarray) -> Iterator[str]:
    if not marks.any():
        return
    lost, frozen, unused, partner, spikes, missing = marks
    swapped = np.flatnonzero(partner).tolist()
    for pair in sorted({tuple(sorted((own, partner[own] - 1))) for own in swapped}):
        yield "{} and {} seem swapped and were left out.".format(
            *(setup.sensor_names[i] for i in pair)
        )
    for mask, sentence in (
        (frozen, "Dead or stuck, and left out: {}."),
        (lost, "Left out, as readings are missing or not finite for too long: {}."),
        (
            unused & ~(lost | frozen | (partner > 0)),
            "Left out, as stuck, loose or otherwise at odds with the rest: {}.",
        ),
        (spikes * (1 - unused), "Spikes were left out of {}."),
        (missing * (1 - unused), "Missing or non-finite readings were bridged in {}."),
    ):
        if mask.any():
            yield sentence.format(sensor_list(setup, mask))


def _remarks(setup: Setup, log: Log) -> Iterator[str]:
    if log.shift:
        yield (
            f"The heating was found to start {setup.start - log.clock[0]:.4g} s after "
            "the first row."
        )
    if setup.outline.rounding:
        yield f"The outline's corners were rounded by at most {_length(setup.outline.rounding)}."
    yield from log.notes


def _length(metres: float) -> str:
    return f"{metres * 1000:.3g} mm" if metres < 1 else f"{metres:.3g} m"
