"""The heaters of a setup file."""

import math
from dataclasses import replace

import numpy as np

from torchheat.bench.heater import Heater
from torchheat.errors import InputError
from torchheat.io import points
from torchheat.io.setup_choices import heater_heading
from torchheat.io.setup_folder import SetupFolder
from torchheat.section.geometry.curve import angles
from torchheat.setups.experiment import specimen_of
from torchheat.setups.setup import Setup


def read_heaters(folder: SetupFolder) -> list[Heater]:
    """One that states no flux gets a flux of 1."""
    heaters = []
    for number, given in enumerate(folder.keys.heater):
        names = {"history": given.history, "pattern": given.pattern}
        files = {key: folder.named(name) for key, name in names.items() if name}
        history = points.read_history(files["history"]) if given.history else None
        pattern = points.read_pattern(files["pattern"], folder.axes) if given.pattern else None
        with folder.blaming(heater_heading(number, folder.keys), **files):
            heaters.append(
                Heater(
                    flux=1.0 if given.flux is None and history is None else given.flux,
                    on=given.on or 0.0,
                    off=math.inf if given.off is None else given.off,
                    history=history,
                    pattern=pattern,
                )
            )
    return heaters


def with_power(setup: Setup, folder: SetupFolder) -> list[Heater]:
    """The heaters, each stated power spread over its length of the part by its pattern."""
    heaters, outline = list(setup.heaters), setup.outline
    for number, given in enumerate(folder.keys.heater):
        if not (given.power and given.length):
            continue
        weights = specimen_of(setup).patterns[:, number]
        shares = np.diff(outline.along(angles(len(weights))), append=1)
        mean = shares @ (weights + np.roll(weights, -1)) / 2
        area = mean * outline.length[-1] * outline.radius * given.length
        with folder.blaming(heater_heading(number, folder.keys)):
            if area <= 0:
                raise InputError("power: the pattern takes out as much heat as it puts in")
            heaters[number] = replace(heaters[number], flux=float(given.power / area))
        folder.axes.notes.append(
            f"The flux of heater {number + 1} is its {given.power:g} W over {area:.4g} m²."
        )
    return heaters
