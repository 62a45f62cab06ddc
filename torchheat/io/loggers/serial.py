"""Serial monitors and lines of JSON: '14:05:09.500 -> S01:21.4, S02:21.3'."""

import re

from torchheat.io.loggers.pairs import LINE_STAMP, Pairs, tabulated

_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T,]+"
_CLOCK = rf"(?:{_DATE})?\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?: ?[AP]M)?(?:Z|[-+]\d\d:\d\d)?"
_STAMP = re.compile(
    rf"\s*[\[(]?({_CLOCK}|-?\d+(?:\.\d+)?(?=[\])\s,;]))[\])]?\s*(?:->|[-:>,;|])?\s*"
)
_ARROW = re.compile(rf"(?m)^(?:\[({_CLOCK})\]|({_CLOCK}) *-?>) *")
_UNIT = r"(?:[°º*\ufffd] ?[CF]|deg ?[CF]|[CFK℃℉]|Celsius|Fahrenheit|Kelvin|[mu]?s|m?V|%)"
_CLOCKS = re.compile(rf"(?<![A-Za-z\d]){_CLOCK}")
_MASKED = re.sub(r"(?<!\(\?):", r"\\x00", _CLOCK)
_PAIR = re.compile(
    r"""(?<![^\s,;|{>"'])([^\s:=,;|{}>"'][^:=,;|\t{}"']{0,60}?)["']? *[:=]\s*["']?"""
    rf"({_MASKED}|[-+]?\d+(?:\.\d+|,\d+(?![\d:=]))?(?:[eE][-+]?\d+)?(?: ?{_UNIT}(?!\w| *[:=]))?"
    r"|(?i:nan|null|-?inf|ovf|err(?:or)?|open|fault))(?![\w.])"
)
_SAMPLE = 12  # lines, from the end of the head, which is past any greeting
_LONGEST = 1 << 16  # characters of a line


def recognises(head: str) -> bool:
    lines = [line for line in head.split("\n")[:-1] if line.strip()][-_SAMPLE:]
    return 2 * sum(bool(_ARROW.match(line) or _pairs(line).values) for line in lines) > len(lines)


def rewrite(text: str) -> str:
    lines = text.split("\n")
    parsed = [_pairs(line) for line in lines]
    if 2 * sum(bool(line.values) for line in parsed) > sum(bool(line.strip()) for line in lines):
        return tabulated(parsed)
    # The board printed an ordinary table, and the monitor put its stamp before each line.
    last = _ARROW.sub("", "".join(text.strip().split("\n")[-2:]))
    separator = next((mark for mark in "\t;," if mark in last), " ")

    def stamp(match: re.Match) -> str:
        is_row = re.match(r"[-+]?\d", text[match.end() : match.end() + 2])
        return (f'"{match[1] or match[2]}"' if is_row else f'"{LINE_STAMP}"') + separator

    return "\n" + _ARROW.sub(stamp, text)


def _pairs(line: str) -> Pairs:
    stamp = _STAMP.match(line)
    values: dict[str, str] = {}
    # The colons of a clock part no name from its value.
    rest = _CLOCKS.sub(
        lambda m: m[0].replace(":", "\0"), line[stamp.end() if stamp else 0 : _LONGEST]
    )
    for name, value in _PAIR.findall(rest):
        if "\0" not in name:
            values.setdefault(name.strip(), value.replace("\0", ":"))
    if unit := re.search(r"""\bunits?["']? *[:=] *["']?([^\s,;"'}]+)""", line, re.IGNORECASE):
        values |= {"unit": unit[1]} if values else {}
    return Pairs(line, stamp[1] if stamp else "", values)
