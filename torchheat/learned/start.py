"""Starting shapes from a trained network."""

import copy
import os
import shlex
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import placed
from torchheat.bench.heating import heating_series
from torchheat.errors import InputError
from torchheat.laguerre import part as cauchy
from torchheat.learned.checkpoint import Checkpoint, load_checkpoint, shipped
from torchheat.learned.identity import Identity
from torchheat.learned.network import MODES, Network
from torchheat.records.data import Data
from torchheat.records.intake import Log, take_in
from torchheat.records.window import Window
from torchheat.section.forward.model import Model
from torchheat.series.algebra import convolve
from torchheat.settings import Settings
from torchheat.setups.experiment import model_of
from torchheat.setups.setup import Setup

NOISE_RANGE = (0.2, 6.0)  # the levels that a network is trained on, relative to its record's


def noise_size(data: Data) -> Tensor:
    """(batch,) the geometric mean of the temperature coefficients' noise."""
    return (-data.whitener.diagonal(dim1=1, dim2=2).abs().log().mean(1)).exp()


def record_identity(setup: Setup, window: Window, measured: np.ndarray | None = None) -> Identity:
    """`measured` is the (order, sensor) flux of a setup with no heater, if it is known."""
    model = model_of(setup, window.kappa, 1.0, window.orders)
    if setup.heaters:
        return Identity.of("heaters", model, heating_series(setup, window)[0][: window.orders])
    return Identity.of(
        "measured flux", model, np.zeros((1, len(setup.sensors))) if measured is None else measured
    )


class LearnedStart:
    """The network that fits a setup."""

    def __init__(self, setup: Setup, path: str | os.PathLike[str] | None) -> None:
        if setup.count > 1:
            raise InputError(
                f"start: the learned start is for one cavity, and `count` is {setup.count}"
            )
        file = shlex.quote(str(setup.files[0])) if setup.files else "SETUP"
        self.setup = setup
        self.checkpoint, self.order = _fitting(
            path,
            lambda window: record_identity(setup, window) if window else None,
            f"run `torchheat train {file} --like RECORD --out start.safetensors`",
        )

    def __call__(self, window: Window, logs: list[Log], data: Data) -> Tensor:
        """(batch, 1, number) shapes for logs whose `data` are in this basis; NaN for no guess."""
        own = self.checkpoint.window
        assert own is not None
        model = model_of(self.setup, own.kappa, 1.0, own.orders)
        if window == own:
            return _guess(self.checkpoint, self.order, model, data)
        shapes = data.weight.new_full((len(logs), 1, 3 + 2 * MODES), torch.nan)
        place = {log.index: row for row, log in enumerate(logs)}
        for group in take_in(self.setup, logs, Settings(), own)[0].values():
            rows = [place[log.index] for log in group.logs]
            shapes[rows] = _guess(self.checkpoint, self.order, model, Data.join(group.data))
        return shapes


def cauchy_guess(part: cauchy.Part, data: Data, path: str | os.PathLike[str] | None) -> Tensor:
    model = cauchy.model_of(part)
    identity = Identity.of("cauchy", model, data.temperature.median(0).values.cpu().numpy())
    checkpoint, order = _fitting(
        path, lambda _: identity, "make one with `torchheat.laguerre.train`"
    )
    return _guess(checkpoint, order, model, data)


def _fitting(
    path: str | os.PathLike[str] | None,
    identify: Callable[[Window | None], Identity | None],
    remedy: str,
) -> tuple[Checkpoint, np.ndarray]:
    """The checkpoint, and where its sensors are among the experiment's."""
    problem = "start: no shipped checkpoint fits this setup"
    for candidate in shipped() if path is None else [Path(path)]:
        try:
            checkpoint = load_checkpoint(candidate)
        except InputError as error:
            raise InputError(f"{error}; {remedy}") from None
        identity = identify(checkpoint.window)
        difference = (
            checkpoint.identity.difference(identity) if identity else "kind of data (cauchy)"
        )
        if identity and not difference:
            return checkpoint, checkpoint.identity.sensor_order(identity)
        if path is not None:
            problem = f"{path}: the checkpoint was trained for another {difference}"
    raise InputError(f"{problem}; {remedy}")


def _guess(checkpoint: Checkpoint, order: np.ndarray, model: Model, data: Data) -> Tensor:
    orders, sensors = model.kernel.orders, placed(order, data.weight)
    flux = data.flux[:, :orders, :, None]
    excess = data.temperature[:, :orders] - convolve(model.sound(flux), flux)[..., 0]
    strength = torch.ones_like(excess[:, 0, 0])
    if checkpoint.identity.kind == "measured flux":  # the readings are linear in the flux
        usual = flux.new_tensor(checkpoint.identity.drive)
        strength = (flux[:, :, sensors, 0] * usual).sum((1, 2)) / usual.square().sum()
    network = _placed(checkpoint, excess.dtype, excess.device)
    noise = (noise_size(data) / strength.abs() / checkpoint.noise).clamp(*NOISE_RANGE)
    excess, symmetry = excess[:, :, sensors] / strength[:, None, None], checkpoint.symmetry
    sector = symmetry.sector(excess)
    shapes = network(symmetry.turned_back(excess, sector).flatten(1) @ network.projection, noise)
    shapes = symmetry.turned(shapes, sector)
    return torch.where((data.weight > 0).all(1, keepdim=True), shapes, torch.nan)[:, None]


@lru_cache(maxsize=16)
def _placed(checkpoint: Checkpoint, dtype: torch.dtype, device: torch.device) -> Network:
    return copy.deepcopy(checkpoint.network).to(device, dtype)
