"""The unit and the time in the lines around a frame's pixels.

One rule serves all makers, since each writes a key and a value. FLIR's ResearchIR has
`Units = Temperature (C)` and `Time = 073:10:22:51.050000`, led by the day of the year. InfraTec's
IRBIS has `TempUnit=°C`, `RecTime=10:22:51` and `ms=1050`.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from torchheat.io.frames.reel import Clock
from torchheat.io.frames.timing import counted_clock, time_of_day
from torchheat.io.tables.units import find_unit
from torchheat.setups.plate import Plate

_UNIT_KEY = re.compile(
    r"(?im)^\W*(?:(?:temp\w*|data|image)[ _.-]?)?(?:units?|einheit)[\s\"]*[=:;,\t][\s\"=:;,]*(.+)"
)
_UNIT_IN_WORDS = re.compile(
    r"(?im)(?:\b(?:temp\w*|values|data|werte) (?:are )?in |^\W*temp\w*(?: data| values)? ?[\[(])"
    r"([^\s,;\])\"]+(?: [CF]\b)?)"
)
_CLOCK = re.compile(
    r"(?i)(?<![\d:])(?:\d{1,3}:(?=\d\d:\d\d:\d\d(?!\d)))?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d{1,9}))?"
    r" ?([ap]m)?"
)
_COUNT = re.compile(
    r"(?i)^\W*(?P<key>ms|t|(?:[a-z]+[ _]?)?(?:time|zeit)(?: ?stamp|stempel)?|elapsed)"
    r"(?:_(?P<tail>[a-z]+))? ?(?:[\[(](?P<unit>[^\])]{1,12})[\])])?[\s\"=:;,]+"
    r"(?P<value>[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?) ?(?P<after>[a-zµμ]*)[\s\";,]*$"
)
# These lines tell when the file was written, or how the detector was set.
_OTHER_TIME = re.compile(r"(?i)export|saved|printed|modified|integration|exposure")
# No header line is longer, and the patterns above stay quick.
_LONGEST_LINE = 300


def unit_in(header: str) -> str:
    """The unit of the pixels as the header spells it, or ""."""
    header = "\n".join(_lines(header))
    if stated := _UNIT_KEY.search(header):
        return stated[1].strip(' \t,;"')
    words = (word.rstrip(".") for word in _UNIT_IN_WORDS.findall(header))
    return next((word for word in words if find_unit(word, "temperature")), "")


def header_clocks(headers: Sequence[str], plate: Plate) -> Iterator[Clock]:
    """Each sequence of times that all the frames' headers hold."""
    lines = [[line for line in _lines(text) if not _OTHER_TIME.search(line)] for text in headers]
    counts = [[match for line in each if (match := _COUNT.match(line))] for each in lines]
    milliseconds = None
    for matches in zip(*counts, strict=False):
        key, first = matches[0]["key"], matches[0]
        values = np.array([float(match["value"].replace(",", ".")) for match in matches])
        if key.casefold() == "ms" and values.max() < 1000 and (np.diff(values) < 0).any():
            milliseconds = values  # of the second that a clock gives
        elif np.ptp(values):
            units = (first["after"], first["unit"], first["tail"], key if key == "ms" else "")
            unit = next(filter(None, units), "")
            yield counted_clock(f"{key!r} in the headers", values, unit, plate, own_zero=True)
    for stamps in zip(*(_CLOCK.findall("\n".join(each)) for each in lines), strict=False):
        seconds = np.array([_seconds(*stamp) for stamp in stamps])
        if milliseconds is not None and not (seconds % 1).any():
            seconds += milliseconds / 1000
        yield time_of_day("the clock in the headers", seconds)


def _lines(header: str) -> list[str]:
    return [line.rstrip(" \t,;")[:_LONGEST_LINE] for line in header.splitlines()]


def _seconds(hours: str, minutes: str, seconds: str, fraction: str, half: str) -> float:
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction}")
