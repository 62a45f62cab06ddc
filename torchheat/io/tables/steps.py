"""The time between rows, for a file that has no column of times."""

import re
from collections.abc import Iterable

from torchheat.io.tables.spelling import read_number
from torchheat.io.tables.units import find_unit

_INTERVAL = r"(?:(?:sampl\w*|scan|log\w*|record\w*)[ _]?)?(?:interval|period)|sampling(?: time)?"
_SECONDS = r"dt|delta[ _]?[xt]|wf[ _]increment|time[ _]?step"  # in seconds, if nothing is said
_RATE = r"(?:sampl\w*|scan|frame|acquisition)[ _]?(?:rate|freq\w*)|fs|fps"
_STATED = re.compile(
    rf"(?<![a-z])(?:(?P<rate>{_RATE})|(?P<seconds>{_SECONDS})|{_INTERVAL})"
    r"[ _]?(?:[\[(]?(?P<before>[a-zµμ/]+)[\])]?)?[\s:=]+"
    r"(?P<number>\d+:\d\d:\d\d(?:\.\d+)?|\d[\d.,]*(?:e[-+]?\d+)?)(?![\d:]) *(?P<after>[a-zµμ/]*)",
    re.IGNORECASE,
)
_HERTZ = {"": 1.0, "hz": 1.0, "s/s": 1.0, "sps": 1.0, "fps": 1.0, "samples/s": 1.0, "khz": 1e3}


def stated_step(lines: Iterable[str]) -> tuple[float, str] | None:
    """The seconds between rows that lines such as 'Scan rate: 2 Hz' agree on, and one of them."""
    steps = {}
    for match in (match for line in lines for match in _STATED.finditer(line)):
        unit = match["before"] or match["after"]
        number, duration = read_number(match["number"]), find_unit(unit, "time")
        if ":" in match["number"]:
            hours, minutes, seconds = map(float, match["number"].split(":"))
            step = 3600 * hours + 60 * minutes + seconds
        elif not number or not number.value or (number.doubtful and number.mark == ","):
            continue
        elif duration:  # loggers call an interval a rate, too
            step = number.value * duration.scale
        elif match["rate"] and unit.casefold() in _HERTZ:
            step = 1 / (number.value * _HERTZ[unit.casefold()])
        else:
            step = number.value if match["seconds"] and not unit else 0
        if 0 < step < float("inf"):
            steps[float(f"{step:.12g}")] = match[0].strip()
    return next(iter(steps.items())) if len(steps) == 1 else None
