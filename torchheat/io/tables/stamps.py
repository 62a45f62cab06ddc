"""Clock and date stamps, split into their fields.

Stamps that differ in their digits alone have one shape. Each shape is matched once, and its
digits are then read from all its stamps together.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torchheat.errors import InputError
from torchheat.io.tables.spelling import read_number

LONGEST = 48  # bytes: a weekday, a month in full, nanoseconds and a zone
_MONTHS = "jan feb mar|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_DATE = (
    rb"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
    rb"(?P<a>0{1,4}|[a-z]{3,9})[-/., ]+(?P<b>0{1,2}|[a-z]{3,9})"
    rb"[-/., ]+(?P<c>0{4}|0{1,2})(?![0:])\.?"
)
_CLOCK = (
    rb"(?P<h>0{1,4}):(?P<m>0{1,2})(?::(?P<s>0{1,2}))?(?:[.,:](?P<f>0{1,12}))?"
    rb" *(?:(?P<half>[ap])\.? ?m\.?)? *(?:z|utc|[a-z]{2,3}t)? *"
    rb"(?:(?P<zone>[-+])(?P<zh>0{1,2}):?(?P<zm>00)?)?"
)
_FORMS = [
    re.compile(form)
    for form in (
        # The day of the year or of the run comes first in IRIG's and .NET's stamps.
        rb"(?P<days>000(?=:00:00:00)|0{1,3}(?=\.00:00:00))[:.]" + _CLOCK,
        rb"'?(?:" + _DATE + rb")?(?:[ t_,@]*(?:(?<=[0 ])-)? *" + _CLOCK + rb")? *",
        rb"(?P<sign>[-+])?(?:(?P<days>0{1,3}) ?d(?:ays?)?,? )?" + _CLOCK,
        rb"(?P<a>0000)(?P<b>00)(?P<c>00)(?:[t_ -]?(?P<h>00):?(?P<m>00):?(?P<s>00)"
        rb"(?:[.,](?P<f>0{1,12}))?z?)?",
    )
]
_STAMP = re.compile(r"\d:\d|\d[-/]\w+[-/]\d|\d\.\d\d?\.\d|^20\d{6}[T_ -]?\d{6}(?!\d)|[a-z]{3} \d")
_WORDS = re.compile(
    r"(?i)\b(?:jan|feb|ma[iry]|mrz|apr|ju[ln]|aug|sep|o[ck]t|nov|de[cz]|mon|tue|wed|thu|fri|sat|sun|day)[a-z]*"
)


def looks_stamped(cell: str) -> bool:
    """Whether a cell looks like a clock or a date, and not like a name with a number in it."""
    cell = cell[:LONGEST]
    if not _STAMP.search(cell):
        return False
    return bool(
        re.search(r"\d:\d|^\W?\d", cell) or (_WORDS.match(cell) and re.search(r"\d\D+\d", cell))
    )


class Stamps(NamedTuple):
    """(row,) fields of stamps.

    Attributes:
        date: (row, 3) the date's numbers in the order written; NaN with no date.
        month: which of the three is a month's name, or -1.
        clock: seconds since midnight, in UTC if a zone is given; NaN with no clock.
        short: the clock has two numbers. They are read as hours and minutes, or as minutes
            and seconds if a fraction follows them.
        fraction: a fraction follows the clock.
    """

    date: np.ndarray
    month: np.ndarray
    clock: np.ndarray
    short: np.ndarray
    fraction: np.ndarray


def split_stamps(chars: np.ndarray, refuse: Callable[[int, str], InputError]) -> Stamps:
    """Split (row, byte) text; `refuse(row, problem)` words the refusal of a row."""
    digits = chars - np.uint8(ord("0"))
    shapes = np.where(digits < 10, np.uint8(ord("0")), chars)
    shapes[shapes > 127] = ord(" ")  # no-break spaces, and the signs for year, month and day
    kinds: dict[bytes, list[int]] = {}
    if (shapes == shapes[0]).all():
        kinds[shapes[0].tobytes().rstrip(b"\0")] = list(range(len(shapes)))
    else:
        for row, shape in enumerate(shapes.view(f"S{shapes.shape[1]}")[:, 0].tolist()):
            kinds.setdefault(shape, []).append(row)
    size = len(chars)
    stamps = Stamps(
        np.full((size, 3), np.nan),
        np.full(size, -1),
        np.full(size, np.nan),
        np.zeros(size, bool),
        np.zeros(size, bool),
    )
    for shape, members in kinds.items():
        if (number := read_number(shape.decode())) and np.isnan(number.value):
            continue  # a word for a missing value
        match = next(filter(None, (form.fullmatch(shape.lower()) for form in _FORMS)), None)
        rows = np.array(members)
        valid = _fill(stamps, rows, digits[rows], match) if match else np.zeros(1, bool)
        if not valid.all():
            raise refuse(members[int(valid.argmin())], "is not a time or a date")
    return stamps


def _fill(stamps: Stamps, rows: np.ndarray, digits: np.ndarray, match: re.Match) -> np.ndarray:
    """Enter the stamps of one shape, and tell which of them are valid."""
    parts = {name: text for name, text in match.groupdict().items() if text}

    def number(name: str) -> np.ndarray:
        start, end = match.span(name) if name in parts else (0, 0)
        return digits[:, start:end] @ 10.0 ** np.arange(end - start - 1, -1, -1)

    for place, name in enumerate("abc" if "a" in parts else ""):
        if parts[name].isdigit():
            stamps.date[rows, place] = number(name)
            continue
        word = parts[name][:3].decode()
        months = [n for n, names in enumerate(_MONTHS.split(), 1) if word in names.split("|")]
        if not months:
            return np.zeros(1, bool)
        stamps.date[rows, place], stamps.month[rows] = months[0], place
    if "h" not in parts:
        return np.ones(1, bool)
    hours, minutes, seconds = number("h"), number("m"), number("s")
    valid = (minutes < 60) & (seconds <= 60)
    if "half" in parts:
        valid &= hours <= 12
        hours = hours % 12 + 12 * (parts["half"] == b"p")
    if "f" in parts and "s" not in parts:
        hours, minutes, seconds = seconds, hours, minutes
    zone = (3600 * number("zh") + 60 * number("zm")) * (-1 if parts.get("zone") == b"-" else 1)
    clock = 86400 * number("days") + 3600 * hours + 60 * minutes + seconds - zone
    clock += number("f") / 10 ** len(parts.get("f", ""))
    stamps.clock[rows] = -clock if parts.get("sign") == b"-" else clock
    stamps.short[rows], stamps.fraction[rows] = (
        "s" not in parts and "half" not in parts,
        "f" in parts,
    )
    return valid
