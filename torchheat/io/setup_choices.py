"""Keys of a setup file that need or exclude each other."""

from torchheat.errors import InputError
from torchheat.io.setup_keys import HeaterKeys, SetupKeys

_SHAPES = ("outline", "radius", "size", "thickness")


def check_choices(keys: SetupKeys) -> None:
    shapes = [key for key in _SHAPES if key in keys.specimen.model_fields_set]
    if len(shapes) != 1:
        got = " and ".join(shapes) or "none"
        raise InputError(f"[specimen] needs one of outline, radius, size and thickness, got {got}")
    plate = shapes == ["thickness"]
    if plate:
        _check_plate(keys)
    elif keys.camera:
        raise InputError("[camera] is for a plate, which has a thickness in place of an outline")
    elif not keys.sensors:
        raise InputError("[sensors] is missing")
    elif keys.record.frame_axis or keys.record.temperature_unit == "counts":
        raise InputError('[record] frame_axis and the unit "counts" are for a camera\'s film')
    if keys.heater and keys.heating:
        raise InputError("[heating] is for measured flux; with a [[heater]], use its key 'on'")
    for number, heater in enumerate(keys.heater):
        if problem := _heater_problem(heater, plate):
            raise InputError(heater_heading(number, keys) + problem)


def heater_heading(number: int, keys: SetupKeys) -> str:
    return f"[[heater]] {number + 1} " if len(keys.heater) > 1 else "[[heater]] "


def _check_plate(keys: SetupKeys) -> None:
    if keys.sensors:
        raise InputError("a plate is seen by a [camera], in place of [sensors]")
    if not keys.camera:
        raise InputError("[camera] is missing; a plate needs its key 'pixel'")
    if not keys.heater:
        raise InputError("[[heater]] is missing; a plate needs its keys 'on' and 'off'")
    if keys.cavity.wall not in (None, "insulated"):
        raise InputError("[cavity] wall: a plate's defects are insulated; remove the key")
    if keys.acceptance and keys.acceptance.model_fields_set != {"min_wall"}:
        raise InputError("[acceptance] of a plate takes the key 'min_wall' alone")
    if len({heater.flux is None and heater.history is None for heater in keys.heater}) > 1:
        raise InputError("[[heater]]: give every heater its flux, or none")


def _heater_problem(heater: HeaterKeys, plate: bool) -> str | None:
    given = heater.model_fields_set
    if heater.history and (timed := given & {"flux", "on", "off", "power", "length"}):
        return (
            "has a history, which takes the place of flux, on and off; "
            f"remove {', '.join(sorted(timed))}"
        )
    rated = given & {"power", "length"}
    if rated and plate:
        return "of a plate needs no power or length, since the film shows the heating; remove them"
    if rated and "flux" in given:
        return "takes flux, or power with length, but not both"
    if len(rated) == 1:
        return "needs both 'power' and the heated 'length' of the part, to find the flux"
    if not plate and not given & {"flux", "history", "power"}:
        return "needs the key 'flux' or 'history', or 'power' with 'length'"
    return None
