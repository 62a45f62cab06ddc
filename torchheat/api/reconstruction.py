"""The main call: records in, shapes out."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import torch

from torchheat.api.chunks import Answer, solve_in_chunks
from torchheat.api.mixed import mixes, solve_mixed
from torchheat.api.result import Result, concatenate, gathered
from torchheat.api.solve import Start, solve_logs
from torchheat.api.sources import Source, films_of, paired, sources_of
from torchheat.api.stated_bench import check_fits, chosen_bench
from torchheat.checks import check_device, check_start_choice
from torchheat.errors import InputError
from torchheat.modes import guarded
from torchheat.records.film import Film
from torchheat.settings import Settings
from torchheat.setups.plate import Plate
from torchheat.setups.setup import Setup

File = str | os.PathLike[str]


@guarded
def reconstruct(
    setup: Setup | Plate | Sequence[Setup | Plate],
    records: Any,
    *,
    start: Literal["circle", "learned"] | None = None,
    bench: Any = None,
    checkpoint: File | None = None,
    device: str | torch.device | None = None,
    settings: Settings | None = None,
) -> Result:
    """Find the cavities behind each record. A record that cannot be used ends "bad_input".

    Args:
        setup: the experiment; or a list with one for each item of `records`.
        records: `Records`, a file, a folder, a DataFrame, an array whose columns are the time and
            the sensors, or a list of any of them. For a `Plate`: `Film`s, files or folders. The
            results come in this order.
        start: begin each fit at the best circle, or at a trained network's guess. By default
            the circle for one cavity, unless a checkpoint is given.
        bench: a calibration or its file; "ideal" for a bench with no flaws. By default each
            record's own flaws are fitted.
        checkpoint: that network's file; by default the shipped one that fits the setup.
        device: where to compute; by default where the records are.
        settings: overrides of what is otherwise chosen from the data.
    """
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings: expected Settings(...), got a {type(settings).__name__}")
    settings, place = settings or Settings(), None if device is None else check_device(device)
    check_start_choice(start, checkpoint)
    pairs = paired(setup, records)
    if isinstance(pairs[0][0], Plate):
        for name, value in (("bench", bench), ("checkpoint", checkpoint)):
            if value is not None:
                raise InputError(f"{name}: it is for sections, and this setup is a plate")
        return _films(pairs, place, settings)
    sources = sources_of(pairs)
    queues: dict[Setup, list[Source]] = {}
    for source in sources:
        queues.setdefault(source.setup, []).append(source)
    bench = chosen_bench(bench)
    for own in queues:
        check_fits(bench, own)
    starts = {own: check_start(own, start, checkpoint) for own in queues}
    parts: list[Answer] = []
    counts = {own: sum(len(source.origins()) for source in queue) for own, queue in queues.items()}
    mixed = [own for own in queues if mixes(own, counts[own], starts[own], bench)]
    with torch.no_grad():
        if len(mixed) > 1:
            queue = [source for own in mixed for source in queues.pop(own)]
            setups = {s.first + row: s.setup for s in queue for row in range(len(s.origins()))}
            solve = partial(solve_mixed, setups, settings=settings, bench=bench)
            parts += solve_in_chunks(queue, solve, place, settings.chunk_size)
        for own, queue in queues.items():
            solve = partial(solve_logs, own, settings=settings, start=starts[own], bench=bench)
            parts += solve_in_chunks(queue, solve, place, settings.chunk_size)
    origins = tuple(origin for source in sources for origin in source.origins())
    return replace(gathered(parts), origins=origins)


def _films(
    pairs: list[tuple[Plate, Any]], device: torch.device | None, settings: Settings
) -> Result:
    from torchheat.api.plates import reconstruct_films  # not loaded for a section

    films = [(plate, film) for plate, item in pairs for film in films_of(plate, item)]
    # A film with no name is called by its place among all of them.
    films = [
        (plate, replace(film, name=film.name or str(row)) if isinstance(film, Film) else film)
        for row, (plate, film) in enumerate(films)
    ]
    return concatenate(
        [
            reconstruct_films(plate, [film], device=device, settings=settings)
            for plate, film in films
        ]
    )


def check_start(setup: Setup, start: str | None, checkpoint: File | None) -> Start | None:
    """The learned start for this setup, or None for the circle."""
    check_start_choice(start, checkpoint)
    if start == "circle" or (start is None and checkpoint is None and setup.count == 1):
        return None
    from torchheat.learned.start import choose_start

    return choose_start(setup, start, checkpoint)
