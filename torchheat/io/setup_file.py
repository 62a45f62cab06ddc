"""A setup from its TOML file and the tables that it names."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from torchheat.bench.heater import Heater
from torchheat.errors import InputError
from torchheat.io import points
from torchheat.io.setup_keys import HeaterKeys, SetupKeys, Specimen, check_keys
from torchheat.io.setup_text import beside, read_toml
from torchheat.io.wording import naming
from torchheat.section.geometry.outline import Outline
from torchheat.setups.acceptance import Acceptance
from torchheat.setups.plate import Plate
from torchheat.setups.reading import RecordOptions
from torchheat.setups.setup import Setup
from torchheat.setups.uncertainty import Uncertainty


def load_setup(path: str | os.PathLike[str]) -> Setup | Plate:
    """Read a setup file. The names of other files in it are relative to its folder."""
    path = Path(path)
    with naming(path):
        keys = check_keys(read_toml(path))
        _check_choices(keys)
    files = [path]

    def named(name: str) -> Path:
        files.append(beside(path, name))
        return files[-1]

    heaters = [_heater(path, number, keys, named) for number in range(len(keys.heater))]
    with _blaming(path, "[uncertainty] "):
        uncertainty = Uncertainty(**keys.uncertainty.model_dump(exclude_none=True))
    with _blaming(path, "[acceptance] "):
        acceptance = Acceptance(**keys.acceptance.model_dump()) if keys.acceptance else None
    record = RecordOptions(**keys.record.model_dump())
    if keys.camera and keys.specimen.thickness is not None:
        with _blaming(path):
            return Plate(
                **keys.specimen.model_dump(exclude_none=True),
                **keys.camera.model_dump(),
                **keys.cavity.model_dump(include={"count"}, exclude_unset=True),
                heaters=heaters,
                flux_known=all(given.flux or given.history for given in keys.heater),
                uncertainty=uncertainty,
                acceptance=acceptance,
                record=record,
                files=tuple(dict.fromkeys(files)),
            )
    assert keys.sensors
    outline = _outline(path, keys.specimen, named)
    sensor_file = named(keys.sensors.positions)
    names, positions = points.read_sensors(sensor_file)
    build = partial(
        Setup,
        outline,
        positions,
        diffusivity=keys.specimen.diffusivity,
        conductivity=keys.specimen.conductivity,
        sensor_names=names,
        surface_loss=keys.specimen.surface_loss,
        wall=keys.cavity.wall,
        count=keys.cavity.count,
        uncertainty=uncertainty,
        acceptance=acceptance,
        record=record,
        start=keys.heating.start if keys.heating else 0.0,
        files=tuple(dict.fromkeys(files)),
    )
    try:
        with _blaming(path, sensors=sensor_file, sensor_names=sensor_file):
            return build(heaters=heaters)
    except InputError:
        # A refused pattern does not say whose it is, so each is tried alone to name its file.
        for heater, given in zip(heaters, keys.heater, strict=True):
            if given.pattern is not None:
                with _blaming(path, sensors=sensor_file, pattern=beside(path, given.pattern)):
                    build(heaters=[heater])
        raise


def _check_choices(keys: SetupKeys) -> None:
    shapes = [
        key
        for key in ("outline", "radius", "size", "thickness")
        if key in keys.specimen.model_fields_set
    ]
    if len(shapes) != 1:
        got = " and ".join(shapes) or "none"
        raise InputError(f"[specimen] needs one of outline, radius, size and thickness, got {got}")
    plate = shapes == ["thickness"]
    if not (keys.camera if plate else keys.sensors):
        raise InputError(f"[{'camera' if plate else 'sensors'}] is missing")
    if keys.heater and keys.heating:
        raise InputError("[heating] is for measured flux; with a [[heater]], use its key 'on'")
    for number, heater in enumerate(keys.heater):
        timed = heater.model_fields_set & {"flux", "on", "off"}
        if heater.history is not None and timed:
            problem = "has a history, which takes the place of flux, on and off"
            raise InputError(
                f"{_heading(number, keys)}{problem}; remove {', '.join(sorted(timed))}"
            )
        if heater.history is None and heater.flux is None and not plate:
            raise InputError(f"{_heading(number, keys)}needs the key 'flux' or 'history'")


def _outline(path: Path, specimen: Specimen, named: Callable[[str], Path]) -> Outline:
    if specimen.outline is not None:
        xy = points.read_outline(file := named(specimen.outline))
        with naming(file):
            return Outline.from_points(xy)
    with _blaming(path, "[specimen] size, " if specimen.size else "[specimen] "):
        if specimen.size is not None:
            return Outline.rectangle(*specimen.size)
        return Outline.circle(specimen.radius or 0.0)


def _heater(path: Path, number: int, keys: SetupKeys, named: Callable[[str], Path]) -> Heater:
    given: HeaterKeys = keys.heater[number]
    files = {key: named(name) for key in ("history", "pattern") if (name := getattr(given, key))}
    history = points.read_history(files["history"]) if "history" in files else None
    pattern = points.read_pattern(files["pattern"]) if "pattern" in files else None
    with _blaming(path, _heading(number, keys), **files):
        return Heater(
            flux=1.0 if given.flux is None and history is None else given.flux,
            on=given.on or 0.0,
            off=math.inf if given.off is None else given.off,
            history=history,
            pattern=pattern,
        )


def _heading(number: int, keys: SetupKeys) -> str:
    return f"[[heater]] {number + 1} " if len(keys.heater) > 1 else "[[heater]] "


@contextmanager
def _blaming(path: Path, table: str = "", /, **files: Path) -> Iterator[None]:
    """Name the file of the argument that a refusal starts with; by default the setup file."""
    try:
        yield
    except InputError as error:
        argument = str(error).partition(":")[0]
        with naming(files.get(argument, path)):
            raise InputError(f"{'' if argument in files else table}{error}") from None
