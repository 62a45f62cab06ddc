"""Quantities written as text with a unit, such as "45 W/(m K)", as numbers in SI units."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from torchheat.errors import InputError
from torchheat.io.tables.units import Quantity, find_unit
from torchheat.io.wording import quoted


class Kind(NamedTuple):
    """What a key measures. `column` names it among the units that tables know."""

    name: str
    si: str
    example: str
    column: Quantity | None = None


LENGTH = Kind("length", "m", "50 mm", "length")
TIME = Kind("time", "s", "2 min", "time")
FLUX = Kind("heat flux", "W/m^2", "20 kW/m^2", "flux")
FRACTION = Kind("fraction", "", "5 %", "weight")
POWER = Kind("power", "W", "1.2 kW")
RATE = Kind("frequency", "1/s", "20 Hz")
DENSITY = Kind("density", "kg/m^3", "7.8 g/cm^3")
DIFFUSIVITY = Kind("diffusivity", "m^2/s", "12 mm^2/s")
CONDUCTIVITY = Kind("conductivity", "W/m/K", "45 W/(m K)")
SPECIFIC_HEAT = Kind("specific heat", "J/kg/K", "460 J/(kg K)")
COEFFICIENT = Kind("heat transfer coefficient", "W/m^2/K", "5 kW/(m^2 K)")

_LONGEST = 60  # characters: several times any real unit, and a bound on the work
_TEXT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.ASCII)
_FACTOR = re.compile(r"([^\W\d]+|°[CFKR])(?:\^?([-+]?\d))?(?![\d^])")
_GAP = re.compile(r"[\s*·⋅.()-]*")
# In these quantities a degree is a step of temperature, never a coulomb, a farad or a reading.
_DEGREES = {"K": "kelvin", "C": "kelvin", "F": "degree_Rankine", "R": "degree_Rankine"}
_SPELLINGS = {"fps": "Hz", "hz": "Hz", "w": "W", "kw": "kW", "KW": "kW", "Kg": "kg", "KJ": "kJ"}


def in_si(text: str, kind: Kind) -> float:
    """The number that `text` stands for. With no unit it is in SI already."""
    parts = _TEXT.fullmatch(_plain(text)) if len(text) <= _LONGEST else None
    if not parts:
        raise InputError(f'expected a number, or text such as "{kind.example}", got {quoted(text)}')
    if re.match(r",|\d(?!\s*/)", parts[2]):
        raise InputError(f"write {quoted(text)} with a decimal point and no thousands separator")
    # Rounded, so that "0.1 mm" is the very number 0.0001 and the setup's digest is the same.
    return float(f"{float(parts[1]) * unit_in_si(parts[2], kind):.15g}")


def unit_in_si(unit: str, kind: Kind) -> float:
    """The size of a unit. Pint, which is slow to start, is left out for those that tables know."""
    if not unit:
        return 1.0
    if kind.column and (known := find_unit(unit, kind.column)):
        return known.scale
    from pint import PintError

    registry = _registry()
    try:
        size = registry.Quantity(1.0)
        for name, power in _factors(_plain(unit)[:_LONGEST], thermal="K" in kind.si):
            size = size * registry.Quantity(1.0, registry.get_name(name)) ** power
        return float(size.m_as(kind.si))
    except (PintError, ValueError, ArithmeticError):
        raise InputError(
            f'{quoted(unit)} is not a unit of {kind.name}; write it like "{kind.example}"'
        ) from None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-")


def _factors(unit: str, *, thermal: bool) -> list[tuple[str, int]]:
    """Names and powers, as engineers mean them: in "W/m K" and "W/mK", m and K both divide."""
    unit = re.sub(r"deg ?(?=[CFKR]\b)", "°", unit.replace("**", "^"))
    factors, sign = [], 1
    for part in re.sub(r"^1(?=\s*/)", "", unit).split("/"):
        if not all(map(_GAP.fullmatch, _FACTOR.split(part)[::3])):
            raise ValueError(unit)
        for name, digits in _FACTOR.findall(part):
            glued = re.fullmatch(r"(|[cm]?m|k?g|°)([KCFR])", name) if thermal else None
            power = sign * int(digits or 1)
            if glued and glued[1].strip("°"):
                factors.append((glued[1], -abs(power)))
            factors.append((_DEGREES[glued[2]] if glued else _SPELLINGS.get(name, name), power))
        sign = -1
    return factors


@lru_cache(maxsize=1)
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()
