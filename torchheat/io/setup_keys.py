"""The tables and keys of a setup file, and the wording of what is wrong with one."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from torchheat.errors import InputError
from torchheat.io.tables.header import key
from torchheat.io.wording import nearest, quoted

FORMAT = 1
_WALLS = ("fixed", "insulated")


def _number(value: object) -> object:
    """A number in quotes is still a number, but `true` is none."""
    return str(value) if isinstance(value, bool) else value


def _wall(value: object) -> object:
    return key(value) if isinstance(value, str) and value.strip().isalpha() else _number(value)


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
FileName = Annotated[str, Field(min_length=1)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Specimen(_Table):
    outline: FileName | None = None
    radius: Number | None = None
    size: tuple[Number, Number] | None = None
    thickness: Number | None = None
    diffusivity: Number
    conductivity: Number
    surface_loss: Number = 0.0


class Cavity(_Table):
    wall: Annotated[Literal["fixed", "insulated"] | float, BeforeValidator(_wall)] = "fixed"
    count: Annotated[Literal["any"] | int, BeforeValidator(_wall)] = 1


class Sensors(_Table):
    positions: FileName


class HeaterKeys(_Table):
    flux: Number | None = None
    on: Number | None = None
    off: Number | None = None
    history: FileName | None = None
    pattern: FileName | None = None


class Heating(_Table):
    start: Number = 0.0


class UncertaintyKeys(_Table):
    diffusivity: Number | None = None
    heating: Number | None = None
    sensor_gain: Number | None = None
    wall: Number | None = None
    surface_loss: Number | None = None
    pattern: Number | None = None
    sensor_position: Number | None = None
    sensor_lag: Number | None = None
    heater_lag: Number | None = None
    clock: Number | None = None


class Camera(_Table):
    pixel: Number
    frame_rate: Number | None = None


class RecordKeys(_Table):
    time: str | None = None
    time_unit: str | None = None
    temperature_unit: str | None = None
    flux_unit: str | None = None
    step: Number | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    encoding: str | None = None


class AcceptanceKeys(_Table):
    min_wall: Number | None = None


class SetupKeys(_Table):
    format: Annotated[Whole, Field(ge=1)] = FORMAT
    specimen: Specimen
    cavity: Cavity = Cavity()
    sensors: Sensors | None = None
    camera: Camera | None = None
    heater: Annotated[
        list[HeaterKeys],
        BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
    ] = []
    heating: Heating | None = None
    uncertainty: UncertaintyKeys = UncertaintyKeys()
    record: RecordKeys = RecordKeys()
    acceptance: AcceptanceKeys | None = None


_TABLES: dict[str, type[_Table]] = {
    "specimen": Specimen,
    "cavity": Cavity,
    "sensors": Sensors,
    "heater": HeaterKeys,
    "heating": Heating,
    "uncertainty": UncertaintyKeys,
    "camera": Camera,
    "record": RecordKeys,
    "acceptance": AcceptanceKeys,
}
_EXPECTED = {
    **dict.fromkeys(("outline", "positions", "history", "pattern"), "a file name in quotes"),
    **dict.fromkeys(("count", "format"), "a positive whole number"),
    "size": "[width, height]",
    "wall": '"fixed", "insulated" or a number in W/(m^2 K)',
}


def check_keys(document: dict[str, Any]) -> SetupKeys:
    """The keys of a parsed setup file. Their ranges are left to `Setup`."""
    version = document.get("format")
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(f"format {version} is newer than this torchheat reads ({FORMAT}); upgrade")
    try:
        return SetupKeys.model_validate(document)
    except ValidationError as error:
        # A mistyped key is also a missing one, and the typing is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_worded(first, document)) from None


def heading(table: str) -> str:
    """A table's name as it is written in the file."""
    return f"[[{table}]]" if table == "heater" else f"[{table}]"


def _worded(error: ErrorDetails, document: dict[str, Any]) -> str:
    table, *keys = [part for part in error["loc"] if isinstance(part, str)]
    value, kind = error["input"], error["type"]
    if kind == "extra_forbidden":
        return _unknown(keys[0], table) if keys else _unknown_at_top(table, value)
    if kind == "missing" and keys != ["size"]:
        return (
            f"{heading(table)} needs the key {keys[0]!r}"
            if keys
            else f"{heading(table)} is missing"
        )
    if table in _TABLES and not keys:
        return f"{table} must be a table, written {heading(table)} with its keys below"
    name = keys[0] if keys else table
    value = document[table]["size"] if name == "size" else value
    shown = quoted(value) if isinstance(value, str) else str(value)[:40]
    message = f"{name}: expected {_EXPECTED.get(name, 'a number, in SI units')}, got {shown}"
    if name == "wall" and isinstance(value, str) and (close := _nearest_wall(value)):
        message += f"; did you mean {close!r}?"
    return f"{heading(table)} {message}" if keys else message


def _nearest_wall(word: str) -> str | None:
    meant = {"adiabatic": "insulated", "neumann": "insulated", "isothermal": "fixed"}
    meant |= {"dirichlet": "fixed"} | {wall: wall for wall in _WALLS}
    return meant.get(nearest(word, meant, cutoff=0.5) or "")


def _unknown(name: str, table: str) -> str:
    known = _TABLES[table].model_fields
    message = f"unknown key {quoted(name)} in {heading(table)}"
    if home := _home(name):
        return f"{message}; it belongs in {home}"
    if close := nearest(name, known):
        return f"{message}; did you mean {close!r}?"
    return f"{message}; its keys are {', '.join(known)}"


def _unknown_at_top(name: str, value: object) -> str:
    if not isinstance(value, dict | list) or name == "size":
        close = nearest(name, ["format", *(k for t in _TABLES.values() for k in t.model_fields)])
        home = _home(close or "")
        hint = f"; did you mean {close!r}{f' in {home}' if home else ''}?" if close else ""
        return f"unknown key {quoted(name)}" + (
            f"; it belongs in {home}" if close == name else hint
        )
    if close := nearest(name, _TABLES):
        return f"unknown table {quoted(name)}; did you mean {heading(close)}?"
    return f"unknown table {quoted(name)}; the tables are {', '.join(map(heading, _TABLES))}"


def _home(name: str) -> str | None:
    homes = [heading(table) for table, keys in _TABLES.items() if name in keys.model_fields]
    return "the first lines, above every table" if name == "format" else next(iter(homes), None)
