"""The setup of a section: its outline, sensors, heaters and limits, and whether they agree."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from torchheat.errors import InputError
from torchheat.io import points
from torchheat.io.setup_folder import SetupFolder
from torchheat.io.setup_heaters import read_heaters, with_power
from torchheat.io.setup_shapes import Section, read_loops, read_nominal, section_of
from torchheat.io.wording import naming
from torchheat.section.geometry.outline import Outline
from torchheat.setups.acceptance import Acceptance
from torchheat.setups.loops import as_complex, as_table, span
from torchheat.setups.setup import Setup
from torchheat.setups.size import heated_through, size_question
from torchheat.setups.wording import length

_UNLIKE = 5.0  # a ratio of sizes at which sensors and outline are taken to differ in unit
_MOVED = 0.01  # of the part's radius: a sensor further from the surface is worth a remark


def section_setup(folder: SetupFolder, common: dict[str, Any]) -> Setup:
    """`common` has the arguments of `Setup` that a plate has too."""
    keys, axes = folder.keys, folder.axes
    assert keys.sensors
    file = folder.named(keys.specimen.outline) if keys.specimen.outline else None
    drawing, exact = read_loops(file, axes) if file else (None, False)
    sensor_file = folder.named(keys.sensors.positions)
    names, positions = points.read_sensors(sensor_file, axes)
    heaters = read_heaters(folder)

    def ask_size(surface: np.ndarray) -> None:
        size, diffusivity = span(surface), common["diffusivity"]
        if not (question := size_question(size, diffusivity)):
            return
        alike = size < _UNLIKE * span(as_complex(positions))
        if not (_vouched(folder, file, exact) or heated_through(size, diffusivity, heaters)):
            with naming(file or folder.path):
                raise InputError(f"{question} {_size_advice(folder, file, exact, alike)}")

    if drawing and file:
        try:
            section = section_of(drawing, exact, positions, file, axes)
        except InputError:
            ask_size(drawing.loops[0])
            raise
    else:
        section = Section(_shape(folder), [])
    ask_size(as_complex(section.outline.points))
    acceptance = _acceptance(folder, section)
    drawn = [as_table(cavity) for cavity in section.cavities]
    count = max(1, len(acceptance.nominal if acceptance else drawn))
    common["record"] = replace(common["record"], columns=points.read_sensor_columns(sensor_file))
    build = partial(
        Setup,
        section.outline,
        positions,
        sensor_names=names,
        wall="fixed" if keys.cavity.wall is None else keys.cavity.wall,
        count=count if keys.cavity.count is None else keys.cavity.count,
        acceptance=acceptance,
        drawn=drawn,
        start=keys.heating.start if keys.heating else 0.0,
        files=folder.files,
        **common,
    )
    try:
        with folder.blaming(sensors=sensor_file, sensor_names=sensor_file):
            setup = build(heaters=heaters)
    except InputError:
        # A refused pattern does not say whose it is, so each is tried alone to name its file.
        for heater, given in zip(heaters, keys.heater, strict=True):
            if given.pattern is not None:
                with folder.blaming(sensors=sensor_file, pattern=folder.named(given.pattern)):
                    build(heaters=[heater])
        raise
    moved = np.linalg.norm(setup.sensors - positions, axis=1)
    if moved.max() > _MOVED * section.outline.radius:
        axes.notes.append(
            f"The sensors were moved onto the surface; {names[moved.argmax()]} by "
            f"{length(moved.max(), digits=2)}, the most."
        )
    return build(heaters=with_power(setup, folder)) if any(h.power for h in keys.heater) else setup


def _shape(folder: SetupFolder) -> Outline:
    specimen = folder.keys.specimen
    with folder.blaming("[specimen] size, " if specimen.size else "[specimen] "):
        if specimen.size is not None:
            return Outline.rectangle(*specimen.size)
        return Outline.circle(specimen.radius or 0.0)


def _vouched(folder: SetupFolder, file: Path | None, drawing: bool) -> bool:
    """Whether the user chose the outline's unit. A drawing's is often its program's default."""
    if folder.axes.unit and (folder.axes.unit >= 1 or file in folder.axes.unlabelled):
        return True
    return bool(file) and not drawing and file not in folder.axes.unlabelled


def _size_advice(folder: SetupFolder, file: Path | None, drawing: bool, alike: bool) -> str:
    """`alike`: the sensors' numbers are as large as the outline's."""
    shared = 'set length_unit = "mm" under [specimen]'
    if not file:
        fix = 'write the unit with the number, as in "50 mm"'
    elif file not in folder.axes.unlabelled:
        fix = "correct the unit that the drawing states"
    elif alike or folder.axes.unlabelled == {file}:
        fix = shared
    elif drawing:
        fix = f"{shared}, and head the other tables' columns `x [m]` and `y [m]`"
    else:
        fix = "head its columns `x [mm]` and `y [mm]`"
    return f'If so, {fix}; if not, set length_unit = "m"'


def _acceptance(folder: SetupFolder, section: Section) -> Acceptance | None:
    if not (keys := folder.keys.acceptance):
        return None
    nominal = section.cavities if keys.tolerance is not None else []
    if keys.nominal:
        nominal = read_nominal(folder.named(keys.nominal), section, folder.axes)
    with folder.blaming("[acceptance] "):
        if keys.tolerance is not None and not nominal and section.trouble:
            raise InputError(f"tolerance: the outline's file shows no cavity, as {section.trouble}")
        return Acceptance(
            min_wall=keys.min_wall,
            nominal=[as_table(cavity) for cavity in nominal],
            tolerance=keys.tolerance,
        )
