"""Reconstruction from Cauchy data (f_n, g_n)."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from torchheat.api.answer import answer
from torchheat.api.result import Result, gathered, refused
from torchheat.batch import rows_where
from torchheat.checks import check_count, check_positive, check_start_choice, check_tensor
from torchheat.errors import InputError
from torchheat.laguerre.part import Part, check_series, model_of
from torchheat.records.data import Data
from torchheat.section.geometry.curve import Curve, angles, cross
from torchheat.section.geometry.walls import resampled
from torchheat.section.inverse.faults import from_any_start
from torchheat.section.inverse.problem import Problem
from torchheat.section.paper_scheme import PaperScheme, fit_frozen
from torchheat.settings import Settings

# The model's own error: no noise counts as less, relative to its order or to the largest.
_FLOOR = {torch.float32: (3e-5, 3e-5), torch.float64: (1e-6, 2e-8)}
_CHUNK = 64
_MESSAGES = {
    "converged": "The model explains the data.",
    "no_cavity": "A part without a cavity explains the data.",
    "poor_fit": "The shape does not explain the data to their noise level; do not trust it.",
    "step_limit": "The iteration had not settled when its steps ran out; do not trust the shape.",
}


def add_noise(series: Tensor, level: float, *, seed: int = 0) -> Tensor:
    """The paper's noise: to each order, a normal vector scaled to `level` times that order's norm.

    Give f and g different seeds, or their noise is the same.
    """
    check_tensor("series", series, ("batch", "order", "node"))
    check_positive("level", level, or_zero=True)
    check_count("seed", seed, 0)
    noise = series.new_tensor(np.random.default_rng(seed).standard_normal(series.shape))
    return series + level * noise * series.norm(dim=-1, keepdim=True) / noise.norm(
        dim=-1, keepdim=True
    )


def reconstruct(
    part: Part | Sequence[Part],
    temperature: Tensor | Sequence[Tensor],
    flux: Tensor | Sequence[Tensor],
    *,
    method: Literal["gauss-newton"] | PaperScheme = "gauss-newton",
    noise: float | None = None,
    start: Literal["circle", "learned"] = "circle",
    checkpoint: str | os.PathLike[str] | None = None,
    settings: Settings | None = None,
) -> Result:
    """Find the cavity behind each pair of a temperature f and a flux g.

    Args:
        part: one part; or a list, with a list of tensors for each of the next two arguments.
        method: Gauss-Newton with the exact derivative, or the paper's scheme.
        noise: the level in the sense of `add_noise`; by default it is read from the data.
        start: for Gauss-Newton, the best circle or a trained network's guess.
        checkpoint: that network's file; by default the shipped one that fits the part.
        settings: overrides; the part sets `kappa` and `order`, and `noise` is given above.
    """
    settings = settings or Settings()
    check_start_choice(start, checkpoint)
    if not isinstance(method, PaperScheme) and method != "gauss-newton":
        raise InputError(f'method: expected "gauss-newton" or a PaperScheme, got {method!r}')
    if isinstance(method, PaperScheme) and start == "learned":
        raise InputError("start: the paper's scheme starts from its own circle")
    if settings.kappa or settings.order or settings.noise:
        raise InputError("settings: the Part sets `kappa` and `order`, and `noise` is an argument")
    if noise is not None:
        check_positive("noise", noise, or_zero=True)
    lists = [
        list(item) if isinstance(item, Sequence) else [item] for item in (part, temperature, flux)
    ]
    if not lists[0] or len({len(items) for items in lists}) > 1:
        raise InputError(
            "part, temperature, flux: expected lists of one length, got "
            f"{[len(items) for items in lists]}"
        )
    parts: list[tuple[list[int], Result]] = []
    first = 0
    for own, f, g in zip(*lists, strict=True):
        check_series(own, "temperature", f, "batch")
        check_series(own, "flux", g, len(f))
        usable = (f * g).sum((1, 2)).isfinite() & (f * g != 0).any(2).any(1)
        for rows in rows_where(usable).split(settings.chunk_size or _CHUNK) if usable.any() else ():
            with torch.no_grad():
                data, level = cauchy_data(own, f[rows], g[rows], noise)
                guess = None
                if start == "learned":
                    from torchheat.laguerre.guess import cauchy_guess

                    guess = cauchy_guess(own, data, checkpoint)
                parts.append(
                    ((rows + first).tolist(), _solve(own, data, level, guess, method, settings))
                )
        if bad := (rows_where(~usable) + first).tolist():
            reason = "the temperature or the flux is zero, or holds a value that is not finite"
            parts.append((bad, refused([""] * len(bad), [reason] * len(bad), f)))
        first += len(f)
    if not first:
        raise InputError("temperature: the batch is empty")
    return replace(gathered(parts), names=tuple(map(str, range(first))))


def _solve(
    part: Part,
    data: Data,
    level: Tensor,
    guess: Tensor | None,
    method: str | PaperScheme,
    settings: Settings,
) -> Result:
    problem = Problem(model_of(part), 1, settings, level.dtype)
    if isinstance(method, PaperScheme):
        fit, seen = fit_frozen(problem, data, method), torch.full_like(level, torch.nan)
    else:
        fit, seen = from_any_start(problem, data, guess)
    result = answer(problem, fit, seen, level)
    return replace(result, message=tuple(_MESSAGES[status] for status in result.status))


def cauchy_data(
    part: Part, temperature: Tensor, flux: Tensor, noise: float | None
) -> tuple[Data, Tensor]:
    """The data in the solver's units, and the noise level of the temperature."""
    flux = flux * model_of(part).specimen.outline.radius
    speed = Curve.through(part.surface).speed
    levels = [_level(temperature, torch.ones_like(speed), noise), _level(flux, speed, noise)]
    deviations = []
    for level, series in zip(levels, (temperature, flux), strict=True):
        size = series.square().mean(-1).sqrt()
        own, largest = _FLOOR[flux.dtype]
        deviations.append(
            (level.clamp_min(own) * size).clamp_min(largest * size.amax(1, keepdim=True))
        )
    whitener, flux_noise = torch.diag_embed(1 / deviations[0]), torch.diag_embed(deviations[1])
    data = Data(temperature, flux, whitener, torch.ones_like(flux[:, 0]), flux_noise=flux_noise)
    return data, levels[0].median(1).values


def _level(series: Tensor, speed: Tensor, stated: float | None) -> Tensor:
    """(batch, order) the relative noise. Smooth data leave the highest Fourier modes to it."""
    if stated is not None:
        return torch.full_like(series[..., 0], stated)
    nodes = series.shape[-1]
    tail = torch.fft.rfft(series * speed)[..., nodes // 4 + 1 :] / speed.norm()
    tail = torch.view_as_real(tail).flatten(-2)
    own = (2 * tail.square().mean(-1) / series.square().mean(-1)).nan_to_num(0)
    # Where a sharp outline leaves signal there too, it looks alike in all orders. Noise does not.
    units = (tail / tail.norm(dim=-1, keepdim=True)).nan_to_num(0)
    independent = torch.linalg.svdvals(units).median(1, keepdim=True).values.square()
    own = own * torch.where(independent > 0.3, 1, independent)
    common = own.mean(1, keepdim=True)
    alike = ((own < 3 * common) & (own > common / 3)).all(1, keepdim=True)
    return torch.where(alike, common, own).sqrt()


def radial_error(found: Tensor, true: Tensor) -> Tensor:
    """(batch,) the relative L2 error of the radius about the origin, of (batch, node, 2) curves.

    Where a ray from the origin meets a curve more than once, the farthest point counts.
    """
    check_tensor("found", found, ("batch", "node", 2))
    check_tensor("true", true, (len(found), "node", 2), like=found)
    rays = found.new_tensor(np.exp(1j * (angles(360) + 0.001))[:, None].view(float))

    def radius(curve: Tensor) -> Tensor:
        points = resampled(curve, 1024).points
        left = points @ torch.stack([-rays[:, 1], rays[:, 0]]) > 0
        sample, node, ray = (~left & left.roll(-1, 1)).nonzero().unbind(1)
        edge = points.roll(-1, 1)[sample, node] - points[sample, node]
        reach = cross(points[sample, node], edge) / cross(rays[ray], edge)
        farthest = curve.new_zeros(len(curve) * len(rays))
        return farthest.scatter_reduce(0, sample * len(rays) + ray, reach, "amax").view(
            len(curve), -1
        )

    radii = [torch.cat([radius(block) for block in curves.split(16)]) for curves in (found, true)]
    error = (radii[0] - radii[1]).norm(dim=1) / radii[1].norm(dim=1)
    return error.masked_fill(found.isnan().any(-1).any(-1), torch.nan)
