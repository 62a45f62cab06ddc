"""The tables and keys of a setup file."""

import codecs
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from torchheat.checks import check_positive
from torchheat.errors import InputError
from torchheat.io import setup_quantities as kinds
from torchheat.io.tables.header import key
from torchheat.io.tables.units import Quantity, find_unit
from torchheat.io.wording import quoted

FORMAT = 1


def _number(value: object) -> object:
    """A number in quotes is still a number, but `true` is none."""
    return str(value) if isinstance(value, bool) else value


def _measured(kind: kinds.Kind, *, words: bool = False) -> BeforeValidator:
    def convert(value: object) -> object:
        if not isinstance(value := _number(value), str):
            return value
        if words and value.strip().isalpha():
            return key(value)
        with suppress(ValueError):
            return float(value)
        return kinds.in_si(value, kind)

    return BeforeValidator(convert)


def _count(value: object) -> object:
    return key(value) if isinstance(value, str) and value.strip().isalpha() else _number(value)


def _positive(value: float) -> float:
    try:
        check_positive("", value)
    except InputError as error:
        raise InputError(str(error).removeprefix(": ")) from None
    return value


def _length_unit(text: str) -> str:
    kinds.unit_in_si(text, kinds.LENGTH)
    return text


def _unit_of(quantity: Quantity, *others: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text not in others and not find_unit(text, quantity):
            raise InputError(f"{quoted(text)} is not a unit of {quantity}")
        return text

    return check


def _encoding(name: str) -> str:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(f'{quoted(name)} is not an encoding, such as "cp1252"') from None
    return name


Text = Annotated[str, Field(min_length=1)]
Length = Annotated[float, _measured(kinds.LENGTH)]
Time = Annotated[float, _measured(kinds.TIME)]
Fraction = Annotated[float, _measured(kinds.FRACTION)]
_Positive = AfterValidator(_positive)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Specimen(Table):
    outline: Text | None = None
    radius: Length | None = None
    size: tuple[Length, Length] | None = None
    thickness: Length | None = None
    length_unit: Annotated[Text, AfterValidator(_length_unit)] | None = None
    material: Text | None = None
    diffusivity: Annotated[float, _measured(kinds.DIFFUSIVITY), _Positive] | None = None
    conductivity: Annotated[float, _measured(kinds.CONDUCTIVITY), _Positive] | None = None
    density: Annotated[float, _measured(kinds.DENSITY), _Positive] | None = None
    specific_heat: Annotated[float, _measured(kinds.SPECIFIC_HEAT), _Positive] | None = None
    surface_loss: Annotated[float, _measured(kinds.COEFFICIENT)] = 0.0


class Cavity(Table):
    wall: Annotated[
        Literal["fixed", "insulated"] | float | None, _measured(kinds.COEFFICIENT, words=True)
    ] = None
    count: Annotated[Literal["any"] | int | None, BeforeValidator(_count)] = None


class Sensors(Table):
    positions: Text


class Camera(Table):
    pixel: Length
    frame_rate: Annotated[float, _measured(kinds.RATE)] | None = None


class HeaterKeys(Table):
    flux: Annotated[float, _measured(kinds.FLUX)] | None = None
    on: Time | None = None
    off: Time | None = None
    history: Text | None = None
    pattern: Text | None = None
    power: Annotated[float, _measured(kinds.POWER), _Positive] | None = None
    length: Annotated[Length, _Positive] | None = None


class Heating(Table):
    start: Time = 0.0


class UncertaintyKeys(Table):
    diffusivity: Fraction | None = None
    heating: Fraction | None = None
    sensor_gain: Fraction | None = None
    wall: Fraction | None = None
    surface_loss: Fraction | None = None
    pattern: Fraction | None = None
    sensor_position: Length | None = None
    sensor_lag: Time | None = None
    heater_lag: Time | None = None
    clock: Time | None = None


class RecordKeys(Table):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # a column or a sheet, by its number

    time: Text | None = None
    time_unit: Annotated[str, AfterValidator(_unit_of("time", "mm:ss", "hh:mm"))] | None = None
    temperature_unit: Annotated[str, AfterValidator(_unit_of("temperature", "counts"))] | None = (
        None
    )
    flux_unit: Annotated[str, AfterValidator(_unit_of("flux"))] | None = None
    step: Annotated[Time, _Positive] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None
    frame_axis: Literal["first", "last"] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None


class AcceptanceKeys(Table):
    min_wall: Length | None = None
    nominal: Text | None = None
    tolerance: Length | None = None


class SetupKeys(Table):
    format: Annotated[int, BeforeValidator(_number), Field(ge=1)] = FORMAT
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


TABLES: dict[str, type[Table]] = {
    "specimen": Specimen,
    "cavity": Cavity,
    "sensors": Sensors,
    "camera": Camera,
    "heater": HeaterKeys,
    "heating": Heating,
    "uncertainty": UncertaintyKeys,
    "record": RecordKeys,
    "acceptance": AcceptanceKeys,
}
