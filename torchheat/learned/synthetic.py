"""Simulated training data, from the same forward model as everything else."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchheat.errors import InputError
from torchheat.laguerre import part as cauchy
from torchheat.laguerre.cauchy import cauchy_data
from torchheat.laguerre.direct import dirichlet
from torchheat.learned.identity import Identity
from torchheat.learned.start import record_identity
from torchheat.learned.symmetry import Symmetry
from torchheat.records.data import Data
from torchheat.records.intake import Log, logs_of, take_in, unusable
from torchheat.records.record import Records
from torchheat.records.whitening import decouple, whiten, with_flux_noise
from torchheat.records.window import Window
from torchheat.section.forward.batches import scattered
from torchheat.section.forward.model import Model
from torchheat.section.geometry.families import draw, smooth
from torchheat.series.algebra import convolve
from torchheat.settings import Settings
from torchheat.setups.experiment import model_of
from torchheat.setups.setup import Setup

SPLITS = ("training", "validation", "test")  # each has a random stream of its own
_BLOCK = 2048
_COMPONENTS = 96


@dataclass(frozen=True)
class Source:
    """An experiment to train for.

    Attributes:
        example: one record's data, for their noise.
        excess: from (batch, 1, number) shapes to (batch, order, sensor) noise-free data, less what
            the sound part would read.
    """

    model: Model
    identity: Identity
    window: Window | None
    example: Data
    excess: Callable[[Tensor, np.random.Generator], Tensor]


def example_of(setup: Setup, like: Records) -> tuple[Log, Window, Data, float]:
    """The first of these records, with its basis, its data and its noise level."""
    if setup.count > 1:
        raise InputError(
            f"setup: the learned start is for one cavity, and `count` is {setup.count}"
        )
    log = next(logs_of(setup, like, 0))
    groups, refusals = take_in(setup, [log], Settings())
    for window, group in groups.items():
        data, findings = group.data[0].cast(torch.float64, torch.device("cpu")), group.findings[0]
        (reason,) = unusable(setup, findings, data.weight)
        if not reason:
            return (
                log,
                window,
                replace(data, weight=torch.ones_like(data.weight)),
                findings.level.item(),
            )
        refusals.append((log, reason))
    raise InputError(f"like: {log.name}: {refusals[0][1]}")


def record_source(setup: Setup, like: Records) -> Source:
    _, window, example, _ = example_of(setup, like)
    model = model_of(setup, window.kappa, 1.0, window.orders)
    flux, doubt = example.flux[:, : window.orders, :, None].float(), setup.uncertainty
    sound = convolve(model.sound(flux), flux)[..., 0]
    digits = _digits(example, sound)

    def excess(shapes: Tensor, generator: np.random.Generator) -> Tensor:
        parts = []
        for block in shapes.float().split(256 if doubt.diffusivity else len(shapes)):
            # A diffusivity needs surface operators of its own, so they come from a fixed ladder.
            pace = np.exp(
                np.clip(round(generator.normal() * 5), -12, 12) / 5 * min(doubt.diffusivity, 0.25)
            )
            own = model_of(setup, window.kappa / pace, 1.0, window.orders)
            parts.append(
                (convolve(own.sound(flux), flux) + scattered(own, block, flux, digits))[..., 0]
            )
        heating = generator.normal(0, doubt.heating, (len(shapes), 1, 1))
        gain = generator.normal(0, doubt.sensor_gain, (len(shapes), 1, len(setup.sensors)))
        return torch.cat(parts) * flux.new_tensor(np.exp(heating + gain)) - sound

    return Source(
        model, record_identity(setup, window, flux[0, ..., 0].numpy()), window, example, excess
    )


def cauchy_source(part: cauchy.Part, temperature: Tensor, noise: float) -> Source:
    """For the paper's data: the surface is held at `temperature`, and the flux varies."""
    model, held = cauchy.model_of(part), cauchy.model_of(part, held=True)
    middle = _middling(model)
    outline = model.specimen.outline
    flux = dirichlet(
        part, temperature.new_tensor(middle * outline.radius + outline.origin)[None], temperature
    )
    example = cauchy_data(part, temperature, flux, noise)[0].cast(
        torch.float64, torch.device("cpu")
    )
    load = example.temperature[..., None].float()
    digits = _digits(example, example.temperature)

    def excess(shapes: Tensor, _: np.random.Generator) -> Tensor:
        return -convolve(model.sound(load), scattered(held, shapes.float(), load, digits))[..., 0]

    return Source(
        model, Identity.of("cauchy", model, example.temperature[0].numpy()), None, example, excess
    )


def _middling(model: Model) -> np.ndarray:
    """A middling cavity, around the part's deepest point."""
    depth, index = model.specimen.depth.depths.max(0)
    turn = np.exp(2j * np.pi * np.arange(32) / 32)[:, None].view(float)
    return model.specimen.depth.places[index].numpy() + 0.4 * depth.item() * turn


def _digits(example: Data, signal: Tensor) -> float:
    return float((example.whitener @ signal.double()).norm().log().clamp(7, 11))


def stream(seed: int, split: str, block: int) -> np.random.Generator:
    return np.random.default_rng([seed, SPLITS.index(split), block])


def _samples(
    source: Source, split: str, count: int, seed: int, block: int
) -> tuple[Tensor, Tensor]:
    """The excess and the (count, number) shapes, turned into the first sector."""
    generator = stream(seed, split, block)
    shapes = draw(source.model.specimen.depth, smooth, count, generator)
    excess, symmetry = source.excess(shapes, generator), Symmetry(source.identity)
    # The sector of a record is judged from noisy data, so it is here too.
    noise = torch.from_numpy(generator.standard_normal(excess.shape))
    sector = symmetry.sector(excess + 3 * torch.linalg.inv(source.example.whitener) @ noise)
    return symmetry.turned_back(excess, sector), symmetry.turned(shapes[:, 0], -sector).float()


def principal_projection(source: Source, seed: int) -> Tensor:
    """(value, component): whitens the excess, and keeps the directions in which cavities differ."""
    example, excess = source.example, _samples(source, "training", _BLOCK, seed, 0)[0]
    if example.flux_noise is not None:
        sound = source.model.sound(example.flux)[None]
        example = with_flux_noise(source.model.specimen, example, sound)
    # The whitening is linear, so its gradient applies its transpose without forming it.
    with torch.enable_grad():
        raw = (excess - excess.mean(0)).double().movedim(0, -1)[None].contiguous().requires_grad_()
        white = decouple(example, whiten(example, raw))[0]
        directions = torch.linalg.svd(white.detach(), full_matrices=False).U[:, :_COMPONENTS]
        count = directions.shape[1]
        (transposed,) = torch.autograd.grad((white[:, :count] * directions).sum(), raw)
    return transposed[0, ..., :count].flatten(0, 1).float()


def generate(
    source: Source,
    projection: Tensor,
    split: str,
    count: int,
    seed: int,
    advance: Callable[[int], object],
) -> tuple[Tensor, Tensor]:
    """Noise-free (count, component) inputs and their (count, number) shapes."""
    parts = []
    for block, first in enumerate(range(0, count, _BLOCK)):
        excess, shapes = _samples(source, split, min(_BLOCK, count - first), seed, block)
        parts.append((excess.flatten(1) @ projection, shapes))
        advance(len(shapes))
    components, shapes = (torch.cat(part) for part in zip(*parts, strict=True))
    return components, shapes
