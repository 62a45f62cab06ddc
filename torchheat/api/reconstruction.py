"""The main call: records in, shapes out."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import torch

from torchheat.api.origin import Origin
from torchheat.api.result import Result, gathered, refused
from torchheat.api.solve import Start, solve_logs
from torchheat.checks import check_device, check_start_choice
from torchheat.errors import InputError
from torchheat.io import load_record
from torchheat.modes import guarded
from torchheat.records.intake import Log, logs_of
from torchheat.records.record import Records
from torchheat.settings import Settings
from torchheat.setups.setup import Setup

Source = Records | str | os.PathLike[str]

_CHUNK = 1024
_MOST_READINGS = 2**25  # in one chunk


@guarded
def reconstruct(
    setup: Setup | Sequence[Setup],
    records: Source | Sequence[Source],
    *,
    start: Literal["circle", "learned"] | None = None,
    bench: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    device: str | torch.device | None = None,
    settings: Settings | None = None,
) -> Result:
    """Find the cavities behind each record. A record that cannot be used ends "bad_input".

    Args:
        setup: the experiment; or a list with one for each item of `records`.
        records: a batch of logs, a file, or a list of either. The results come in this order.
        start: begin each fit at the best circle, or at a trained network's guess. By default
            the circle for one cavity, unless a checkpoint is given.
        bench: a calibration or its file; "ideal" for a bench with no flaws. By default each
            record's own flaws are fitted.
        checkpoint: that network's file; by default the shipped one that fits the setup.
        device: where to compute; by default where the records are.
        settings: overrides of what is otherwise chosen from the data.
    """
    settings, place = settings or Settings(), None if device is None else check_device(device)
    sources = (
        list(records)
        if isinstance(records, Sequence) and not isinstance(records, str)
        else [records]
    )
    setups = (
        list(setup)
        if isinstance(setup, Sequence) and not isinstance(setup, str)
        else [setup] * len(sources)
    )
    if not all(isinstance(item, Setup) for item in setups):
        raise InputError("setup: expected a Setup, such as load_setup(path), or a list of them")
    if not sources or not all(isinstance(item, Records | str | os.PathLike) for item in sources):
        raise InputError(
            "records: expected Records(time, temperature), a path, or a list of at "
            "least one of them"
        )
    if len(setups) != len(sources):
        raise InputError(
            f"setup: expected one for each of the {len(sources)} records, got {len(setups)}"
        )
    queues: dict[Setup, list[tuple[int, Source]]] = {}
    origins: list[Origin] = []
    for own, source in zip(setups, sources, strict=True):
        queues.setdefault(own, []).append((len(origins), source))
        if isinstance(source, Records):
            origins += [Origin(own, source, row) for row in range(len(source))]
        else:
            origins.append(Origin(own, Path(source).absolute()))
    if not origins:
        raise InputError("records: the batch is empty")
    starts = {own: check_start(own, start, checkpoint) for own in queues}

    with torch.no_grad():
        parts = [
            part
            for own, queue in queues.items()
            for part in _solve(own, queue, settings, starts[own], place)
        ]
    return replace(gathered(parts), origins=tuple(origins))


def check_start(
    setup: Setup, start: str | None, checkpoint: str | os.PathLike[str] | None
) -> Start | None:
    """The learned start for this setup, or None for the circle."""
    check_start_choice(start, checkpoint)
    if start == "circle" or (start is None and checkpoint is None):
        return None
    from torchheat.learned.start import choose_start

    return choose_start(setup, start, checkpoint)


def _solve(
    setup: Setup,
    queue: list[tuple[int, Source]],
    settings: Settings,
    start: Start | None,
    device: torch.device | None,
) -> Iterator[tuple[list[int], Result]]:
    """Read and solve chunk by chunk, so that memory holds few records at a time."""
    chunk: list[Log] = []
    readings, most = 0, settings.chunk_size or _chunk_size(setup)

    def solved() -> Iterator[tuple[list[int], Result]]:
        for logs, result in solve_logs(setup, chunk, settings, start):
            yield [log.index for log in logs], result
        chunk.clear()

    for index, source in queue:
        label = None if isinstance(source, Records) else str(source)
        try:
            records = source if isinstance(source, Records) else load_record(source, setup)
        except InputError as error:
            like = torch.empty(0, dtype=torch.float64, device="cpu")
            yield [index], refused([Path(str(source)).stem], [str(error)], like)
            continue
        for log in logs_of(
            setup, records if device is None else _moved(records, device), index, label
        ):
            kind = (log.temperature.dtype, log.temperature.device)
            if chunk and (
                len(chunk) == most
                or readings > _MOST_READINGS
                or kind != (chunk[0].temperature.dtype, chunk[0].temperature.device)
            ):
                yield from solved()
            readings = readings * bool(chunk) + log.temperature.numel()
            chunk.append(log)
    yield from solved()


def _chunk_size(setup: Setup) -> int:
    """Fewer where each record needs large matrices of its own."""
    sensors = len(setup.sensors)
    dense = (not setup.heaters) * 8 * min(sensors, 64) + bool(
        setup.uncertainty.sensor_gain
    ) * sensors
    return max(1, int(_CHUNK / (setup.most_cavities**3 + (dense / 80) ** 2 + sensors // 128)))


def _moved(records: Records, device: torch.device) -> Records:
    dtype = (
        torch.float32 if device.type == "mps" else records.temperature.dtype
    )  # MPS has no float64
    flux = None if records.flux is None else records.flux.to(device, dtype)
    return replace(records, temperature=records.temperature.to(device, dtype), flux=flux)
