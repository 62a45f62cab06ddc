"""The check of a setup file's keys, and the wording of what is wrong with one."""

from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from torchheat.errors import InputError
from torchheat.io.setup_keys import FORMAT, TABLES, SetupKeys
from torchheat.io.wording import nearest, quoted

_WALLS = ("fixed", "insulated")
_LOOSE_MATCH = 0.5  # among so few words, even one that is half wrong points to the right one
_EXPECTED = {
    **dict.fromkeys(
        ("outline", "positions", "history", "pattern", "nominal"), "a file name in quotes"
    ),
    "format": "a positive whole number",
    "count": 'a positive whole number or "any"',
    "size": "[width, height]",
    "wall": '"fixed", "insulated" or a number in W/(m^2 K)',
    "date_order": '"dmy", "mdy" or "ymd"',
    "frame_axis": '"first" or "last"',
    "decimal": '"." or ","',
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
    if table in TABLES and not keys:
        return f"{table} must be a table, written {heading(table)} with its keys below"
    name = keys[0] if keys else table
    if kind == "value_error":
        return f"{heading(table)} {name}: {error['ctx']['error']}"
    value = document[table]["size"] if name == "size" else value
    shown = quoted(value) if isinstance(value, str) else quoted(str(value))[1:-1]
    usual = "text in quotes" if kind.startswith("string") else "a number, or text with its unit"
    wanted = usual if table == "uncertainty" else _EXPECTED.get(name, usual)
    message = f"{name}: expected {wanted}, got {shown}"
    if name == "wall" and isinstance(value, str) and (close := _nearest_wall(value)):
        message += f"; did you mean {close!r}?"
    return f"{heading(table)} {message}" if keys else message


def _nearest_wall(word: str) -> str | None:
    meant = {"adiabatic": "insulated", "neumann": "insulated", "isothermal": "fixed"}
    meant |= {"dirichlet": "fixed"} | {wall: wall for wall in _WALLS}
    return meant.get(nearest(word, meant, cutoff=_LOOSE_MATCH) or "")


def _unknown(name: str, table: str) -> str:
    known = TABLES[table].model_fields
    message = f"unknown key {quoted(name)} in {heading(table)}"
    if home := _home(name):
        return f"{message}; it belongs in {home}"
    if close := nearest(name, known):
        return f"{message}; did you mean {close!r}?"
    return f"{message}; its keys are {', '.join(known)}"


def _unknown_at_top(name: str, value: object) -> str:
    if not isinstance(value, dict | list) or name == "size":
        close = nearest(name, ["format", *(k for t in TABLES.values() for k in t.model_fields)])
        home = _home(close or "")
        advice = f"; did you mean {close!r}{f' in {home}' if home else ''}?" if close else ""
        return f"unknown key {quoted(name)}" + (
            f"; it belongs in {home}" if close == name else advice
        )
    if close := nearest(name, TABLES):
        return f"unknown table {quoted(name)}; did you mean {heading(close)}?"
    return f"unknown table {quoted(name)}; the tables are {', '.join(map(heading, TABLES))}"


def _home(name: str) -> str | None:
    homes = [heading(table) for table, keys in TABLES.items() if name in keys.model_fields]
    return "the first lines, above every table" if name == "format" else next(iter(homes), None)
