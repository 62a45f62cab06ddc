"""Does a learned start pay? The same unseen parts, from the circle and from the network."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheat.api.reconstruction import reconstruct
from torchheat.api.simulation import record_of
from torchheat.checks import check_count
from torchheat.learned.example import example_of
from torchheat.learned.specimen.synthetic import stream
from torchheat.learned.start import Start
from torchheat.records.data import Data
from torchheat.records.intake import Log, logs_of, take_in
from torchheat.records.record import Records
from torchheat.records.screening import screen
from torchheat.section.geometry.distance import shape_error
from torchheat.section.geometry.families import Family, draw, slots, smooth
from torchheat.section.geometry.star import star_points
from torchheat.section.geometry.walls import POINTS
from torchheat.settings import Settings
from torchheat.setups.experiment import specimen_of
from torchheat.setups.setup import Setup

FAMILIES: dict[str, Family] = {"default": smooth, "unlike": slots}
NOISE_FACTORS = (0.25, 1.0, 5.0)
METHODS = ("circle", "network", "learned")
FAILED = 0.2  # a shape error beyond this is a failure, whatever the status
STAGES = len(FAMILIES) * (1 + len(NOISE_FACTORS))
_MOST_ROWS = 1000
_GROUP = 50  # simulated parts that share their true diffusivity


def compare(
    setup: Setup,
    like: Records,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    shapes: int = 500,
    seed: int = 0,
    advance: Callable[[], object] = lambda: None,
) -> dict[str, Any]:
    """Reconstruct simulated parts from the circle, by the network alone, and from its guess.

    The parts are logged at the times of `like`, with a quarter of, once and five times its noise.
    `advance` is called after each stage. Returns what `torchheat compare` writes to compare.json.
    """
    check_count("shapes", shapes, 1)
    check_count("seed", seed, 0)
    start = Start(setup, checkpoint)
    example = example_of(setup, like)
    log, noise = example.log, example.noise
    stride = -(-len(log.clock) // _MOST_ROWS)
    applied, flux_noise = _true_flux(log)
    rows: list[dict[str, Any]] = []
    for name, family in FAMILIES.items():
        generator = stream(seed, "test", list(FAMILIES).index(name))
        walls = star_points(draw(specimen_of(setup).depth, family, shapes, generator), POINTS)
        clean = _simulated(setup, walls, log.clock[::stride] - setup.start, applied, generator)
        advance()
        for factor in NOISE_FACTORS:
            scale = (
                factor / stride**0.5
            )  # fewer rows, each as good as the mean of those it stands for
            records = _noisy(clean, scale * noise, scale * flux_noise, generator)
            for row in _race(setup, records, walls, start, checkpoint):
                rows.append({"family": name, "noise": factor * noise} | row)
            advance()
    usual = {
        row["method"]: row for row in rows if row["family"] == "default" and row["noise"] == noise
    }
    saving = (usual["circle"]["seconds"] - usual["learned"]["seconds"]) / shapes
    training = start.own[0].training["seconds"]
    payback = round(training / saving) if saving > 0 else None
    return {
        "format": 1,
        "shapes": shapes,
        "training_seconds": training,
        "payback_parts": payback,
        "rows": rows,
    }


def _true_flux(log: Log) -> tuple[Records | None, float]:
    """A log's measured flux without most of its noise, and the level of that noise."""
    if log.flux is None:
        return None, 0.0
    found = screen(log.clock, log.flux[None].cpu().double().clone())
    left, sizes, right = torch.linalg.svd(found.values[0], full_matrices=False)
    sizes[sizes < 1.1 * found.noise * (len(left) ** 0.5 + right.shape[1] ** 0.5)] = 0
    flux = (left * sizes @ right)[None]
    return Records(torch.from_numpy(log.clock), flux, flux=flux), found.noise.item()


def _simulated(
    setup: Setup,
    walls: Tensor,
    elapsed: np.ndarray,
    like: Records | None,
    generator: np.random.Generator,
) -> Records:
    """With the stated numbers as wrong as the setup's uncertainty allows."""
    doubt, parts = setup.uncertainty, []
    for block in walls.split(_GROUP if doubt.diffusivity else len(walls)):
        pace = float(np.exp(generator.normal(0, min(doubt.diffusivity, 0.25))))
        parts.append(record_of(setup, block, elapsed, like, pace=pace))
    heating = generator.normal(0, doubt.heating, (len(walls), 1, 1))
    gain = generator.normal(0, doubt.sensor_gain, (len(walls), 1, len(setup.sensors)))
    temperature = torch.cat([part.temperature for part in parts]) * walls.new_tensor(
        np.exp(heating + gain)
    )
    flux = None if parts[0].flux is None else parts[0].flux[:1].expand_as(temperature)
    return Records(parts[0].time, temperature, flux=flux)


def _noisy(
    records: Records, noise: float, flux_noise: float, generator: np.random.Generator
) -> Records:
    def added(clean: Tensor, level: float) -> Tensor:
        return clean + clean.new_tensor(level * generator.standard_normal(clean.shape))

    flux = None if records.flux is None else added(records.flux, flux_noise)
    return replace(records, temperature=added(records.temperature, noise), flux=flux)


def _race(
    setup: Setup,
    records: Records,
    walls: Tensor,
    start: Start,
    checkpoint: str | os.PathLike[str] | None,
) -> Iterator[dict[str, Any]]:
    truth = walls * setup.outline.radius + walls.new_tensor(setup.outline.origin)
    flux = None if records.flux is None else records.flux[:16]
    reconstruct(
        setup, replace(records, temperature=records.temperature[:16], flux=flux)
    )  # untimed set-up
    for method in METHODS:
        began = time.perf_counter()
        if method == "network":
            found, solves, trusted = _network_alone(setup, records, start), 0.0, True
        else:
            options: Any = (
                {"start": "learned", "checkpoint": checkpoint} if method == "learned" else {}
            )
            result = reconstruct(setup, records, **options)
            found, solves = result.boundary, result.iterations.double().mean().item()
            trusted = np.array(result.status) == "converged"
        seconds = time.perf_counter() - began
        errors = shape_error(found, truth).nan_to_num(1, 1).numpy()
        yield {
            "method": method,
            "median_error": float(np.median(errors)),
            "p95_error": float(np.quantile(errors, 0.95)),
            "failures": int((~(trusted & (errors <= FAILED))).sum()),
            "forward_solves": solves,
            "seconds": seconds,
            "errors": errors.round(5).tolist(),
        }


def _network_alone(setup: Setup, records: Records, start: Start) -> Tensor:
    walls = records.temperature.new_full((len(records), 1, POINTS, 2), torch.nan)
    for window, group in take_in(setup, list(logs_of(setup, records, 0)), Settings())[0].items():
        guesses = start.guess(window, group.logs, Data.join(group.data))
        walls[[log.index for log in group.logs]] = star_points(guesses, POINTS)
    return walls * setup.outline.radius + walls.new_tensor(setup.outline.origin)
