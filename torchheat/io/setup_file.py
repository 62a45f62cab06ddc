"""A setup from its TOML file and the tables and drawings that it names."""

import os
from pathlib import Path
from typing import Any

from torchheat.errors import InputError
from torchheat.io.setup_folder import SetupFolder
from torchheat.io.setup_heaters import read_heaters
from torchheat.io.setup_material import thermal_of
from torchheat.io.setup_section import section_setup
from torchheat.io.wording import naming
from torchheat.setups.acceptance import Acceptance
from torchheat.setups.plate import Plate
from torchheat.setups.reading import RecordOptions
from torchheat.setups.setup import Setup
from torchheat.setups.size import plate_question
from torchheat.setups.uncertainty import Uncertainty


def load_setup(path: str | os.PathLike[str]) -> Setup | Plate:
    """Read a setup file: a `Plate` if it gives a thickness. File names are relative to it."""
    return describe_setup(path)[0]


def load_section(path: str | os.PathLike[str]) -> Setup:
    """Read a setup file, for a task that a plate does not have."""
    if isinstance(setup := load_setup(path), Plate):
        with naming(path):
            raise InputError(
                "this is a plate's setup; here one with an outline and sensors is needed"
            )
    return setup


def describe_setup(path: str | os.PathLike[str]) -> tuple[Setup | Plate, list[str]]:
    """The setup, and a sentence for each thing that was decided in reading it."""
    folder = SetupFolder(Path(path))
    keys = folder.keys
    with folder.blaming("[specimen] "):
        thermal = thermal_of(keys.specimen)
    stated = keys.uncertainty.model_dump(exclude_none=True)
    if "heating" in thermal.uncertainty and isinstance(keys.cavity.wall, float):
        # The wall's coefficient, like the flux, acts only over the conductivity.
        stated.setdefault("wall", thermal.uncertainty["heating"])
    with folder.blaming("[uncertainty] "):
        uncertainty = Uncertainty(**thermal.uncertainty | stated)
    if thermal.uncertainty:
        folder.axes.notes.append(
            f"The material's unstated numbers are a handbook's, for {keys.specimen.material}."
        )
    common: dict[str, Any] = {
        "diffusivity": thermal.diffusivity,
        "conductivity": thermal.conductivity,
        "surface_loss": keys.specimen.surface_loss,
        "uncertainty": uncertainty,
        "record": RecordOptions(**keys.record.model_dump()),
    }
    build = _plate if keys.camera else section_setup
    return build(folder, common), folder.axes.notes


def _plate(folder: SetupFolder, common: dict[str, Any]) -> Plate:
    keys, heaters = folder.keys, read_heaters(folder)
    assert keys.camera and keys.specimen.thickness is not None
    with folder.blaming("[acceptance] "):
        acceptance = Acceptance(min_wall=keys.acceptance.min_wall) if keys.acceptance else None
    with folder.blaming():
        plate = Plate(
            thickness=keys.specimen.thickness,
            pixel=keys.camera.pixel,
            frame_rate=keys.camera.frame_rate,
            heaters=heaters,
            flux_known=all(given.flux or given.history for given in keys.heater),
            count="any" if keys.cavity.count is None else keys.cavity.count,
            acceptance=acceptance,
            files=folder.files,
            **common,
        )
        if question := plate_question(plate):
            raise InputError(question)
    return plate
