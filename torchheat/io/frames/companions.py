"""What a file says beside its film: the times or the frame rate, and the unit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchheat.errors import InputError
from torchheat.io.frames import limits
from torchheat.io.frames.array import Array
from torchheat.io.frames.reel import Clock
from torchheat.io.frames.timing import counted_clock
from torchheat.io.limits import check_size
from torchheat.io.tables.units import Quantity, find_unit
from torchheat.io.wording import listed, quoted
from torchheat.setups.plate import Plate

_TIME = re.compile(r"^(?:t|ts|secs?|seconds|t_\w+|t ?[\[(].*)$|time|zeit|elapsed", re.IGNORECASE)
_OTHER_TIME = re.compile("integration|exposure", re.IGNORECASE)
_RATE = re.compile(r"fps|fs|(?:frame|sampl(?:e|ing))[ _]?(?:rate|frequency)(?:_hz)?", re.IGNORECASE)
_INTERVAL = re.compile(r"dt|(?:frame[ _]?|time[ _]?)(?:interval|step)(?:_s)?", re.IGNORECASE)
_UNIT = re.compile(r"(?:temp(?:erature)?[ _]?)?units?", re.IGNORECASE)
# A number or a word that describes the film is no larger.
_SMALL_BYTES = 1024


def times_among(arrays: Sequence[Array], film: Sequence[Array], plate: Plate) -> Array | None:
    """The array of the times of a film, which is one array or one for each frame."""
    rows = [array for array in arrays if len(array.shape) == 1 and array.dtype.kind in "fiuMmSU"]
    if wanted := plate.record.time:
        named = [array for array in rows if wanted in (array.name, array.path)]
    else:
        named = [a for a in rows if _TIME.search(a.name) and not _OTHER_TIME.search(a.name)]
    lengths = film[0].shape if len(film[0].shape) == 3 else (len(film),)
    if not named:
        if wanted and rows:
            raise InputError(f"holds no times named {quoted(wanted)}, only {_paths(rows)}")
        return _own_times(film)
    group = film[0].path.rpartition("/")[0]
    for better in (
        lambda array: array.shape[0] in lengths,
        lambda array: array.path.rpartition("/")[0] == group,
        lambda array: array.name.casefold() in ("time", "times", "t"),
    ):
        named = [array for array in named if better(array)] or named
    if len(named) > 1:
        raise InputError(
            f"holds several times, {_paths(named)}; name one, as "
            f'time = "{named[0].path}" under [record]'
        )
    return named[0]


def clock_of(times: Array, plate: Plate) -> Clock:
    """Read an array of numbers, dates or ISO 8601 text."""
    where = f"array {quoted(times.path)}"
    check_size(times.nbytes, limits.PIECE_BYTES, "bytes of times")
    values = times.whole()
    if values.dtype.kind in "SU":
        try:
            values = np.char.rstrip(values.astype(str), "Z").astype("M8[ns]")
        except ValueError:
            raise InputError(
                f"{where}: expected numbers, or dates as 2025-03-14T10:22:51"
            ) from None
    if values.dtype.kind in "Mm":
        dated = values.dtype.kind == "M"
        seconds = (values - values[0] if dated else values) / np.timedelta64(1, "s")
        return counted_clock(where, seconds, "s", plate, own_zero=dated)
    unit, _, since = _own_unit(times, "time").partition(" since ")
    return counted_clock(where, values, unit, plate, own_zero=bool(since))


def rate_clock(arrays: Sequence[Array], film: Array, frames: int) -> Clock | None:
    """Even times, if the file states its frame rate or the step between frames."""
    for pattern, power in ((_RATE, -1), (_INTERVAL, 1)):
        name, value = _fact(arrays, film, pattern)
        if isinstance(value, int | float) and 0 < value < np.inf:
            return Clock(
                f"the file's {quoted(name)}", np.arange(frames) * float(value) ** power, True
            )
    return None


def unit_among(arrays: Sequence[Array], film: Array) -> str:
    """The film's unit as the file spells it, or ""."""
    stated = _fact(arrays, film, _UNIT)[1]
    return _own_unit(film, "temperature") or (stated if isinstance(stated, str) else "")


def _own_unit(array: Array, quantity: Quantity) -> str:
    """From an attribute, or from a name such as temperature_K or 'time [ms]'."""
    for key, value in array.attributes.items():
        stated = key.casefold() in ("unit", "units") and isinstance(value, str) and value
        # A group's attribute comes to all its arrays, so that of the times may be the film's.
        if stated and (quantity == "temperature" or not find_unit(value, "temperature")):
            return value
    tail = re.search(r"[_ \[(]([^_ \[\]()]+)[\])]?$", array.name)
    known = tail and (find_unit(tail[1], quantity) or tail[1].casefold() in ("counts", "raw"))
    return tail[1] if tail and known else ""


def _own_times(film: Sequence[Array]) -> Array | None:
    """The times that each frame's array has as an attribute."""
    for key in filter(_TIME.search, film[0].attributes if len(film) > 1 else ()):
        values = np.array([frame.attributes.get(key, np.nan) for frame in film])
        if not _OTHER_TIME.search(key) and len(np.unique(values)) > 1:
            return Array.held(key, values)
    return None


def _fact(arrays: Sequence[Array], film: Array, pattern: re.Pattern) -> tuple[str, Any]:
    """The name and value of an attribute of the film, or of a single value in the file."""
    for key, value in film.attributes.items():
        if pattern.fullmatch(key):
            return key, value
    for array in arrays:
        single = not array.shape and array.nbytes <= _SMALL_BYTES and array.dtype.kind in "fiuSU"
        if single and pattern.fullmatch(array.name):
            value = array.whole().item()
            return array.name, value.decode(errors="replace") if type(value) is bytes else value
    return "", None


def _paths(arrays: Sequence[Array]) -> str:
    return listed([array.path for array in arrays])
