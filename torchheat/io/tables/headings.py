"""What a heading such as 'Temp, °F (LBL: S01)' says: its words and its unit."""

import re
import unicodedata
from functools import lru_cache

from torchheat.io.tables.header import LONGEST, key
from torchheat.io.tables.units import Quantity, find_unit, is_foreign
from torchheat.io.tables.vocabulary import (
    NO_TIME_WORDS,
    OTHER_TIME_NAMES,
    STATISTIC_WORDS,
    TEMPERATURE_WORDS,
    TIME_NAMES,
    TIME_WORDS,
)

# A temperature's unit that cannot be anything else. `amount` is a number that it belongs to.
DEGREES = re.compile(
    r"(?P<amount>(?<![a-z\d])(?<![a-z][-_])\d[\d.,]* ?)?(?P<unit>"
    r"(?:[°º˚\ufffd] ?|(?<![a-z])(?:deg(?:rees?)?|grad)[ ._]*)(?:[cfk]|celsius|fahrenheit)(?![a-z])"
    r"|celsius|fahrenheit|kelvin|[℃℉])",
    re.IGNORECASE,
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
POINT = re.compile(rf"\( *({_NUMBER})[,; ]+({_NUMBER})(?:[,; ]+({_NUMBER}))? *\)")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}")
# In brackets, these are no unit: a channel, a thermocouple's type, a serial number, a zone.
_REMARK = re.compile(r"[a-z]*[-_ ]?\d+(?:-\d+)?|.*\b(?:type?|tc|gmt|utc)\b.*|.*[:=#].*|-?", re.I)
_SCALED = re.compile(r"[x×*/] ?10|\b0[.,]0*1\b|\b1/10")
_WORD = re.compile(r"[\u3040-\u9fff]|[^\W_\u3040-\u9fff]+")  # Chinese and Japanese have no spaces
_TIME_RANKS = {key(n): rank for rank, n in enumerate(("time", *TIME_NAMES, *OTHER_TIME_NAMES))}
VAGUE = len(_TIME_RANKS) + 1  # the rank of a heading that merely has the word 'time' in it


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """'sensor.barS01_Avg' has 'sensor', 'bar', 's01' and 'avg'."""
    text = unicodedata.normalize("NFKC", text[:LONGEST])
    return tuple(_WORD.findall(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold()))


@lru_cache(maxsize=4096)
def split_unit(heading: str, quantity: Quantity) -> tuple[str, str]:
    """The heading without its unit, and the unit: one of `quantity`, or else of anything."""
    heading = POINT.sub(" ", heading[:LONGEST])
    brackets = [(m, "".join(filter(None, m.groups())).strip()) for m in _BRACKETS.finditer(heading)]
    found = [(m.span(), inside) for m, inside in brackets if find_unit(inside, quantity)]
    found += [
        (m.span(), text) for m, text in brackets if _SCALED.search(text) and DEGREES.search(text)
    ]
    if quantity == "temperature":
        # In 'Probe 2 °F' the number is the probe's.
        found += [(m.span("unit"), m["unit"]) for m in DEGREES.finditer(heading)]
    found += [(m.span(), inside) for m, inside in brackets if is_foreign(inside)]
    if not found:
        return heading, ""
    (start, end), unit = found[0]
    return f"{heading[:start]} {heading[end:]}".strip(), unit


def unit_in(heading: str, quantity: Quantity, name: str = "") -> str:
    """Any unit that the heading of `name` states, even one that is not known."""
    if name and key(heading) == key(name):
        return ""
    if unit := split_unit(heading, quantity)[1]:
        return unit
    own = words_of(name)
    words = [word for word in words_of(POINT.sub(" ", heading)) if word not in own]
    for place, word in enumerate(words):
        before, rest = words[place - 1] if place else "", set(words[place + 1 :])
        last = rest <= STATISTIC_WORDS and words_of(heading)[0] != word
        if quantity == "time" and find_unit(word, quantity) and (len(word) > 1 or last):
            return word
        if quantity == "temperature" and (last or before in TEMPERATURE_WORDS):
            unit = word.upper() if find_unit(word, quantity) else word * (word in ("mv", "ohm"))
            if unit and before not in ("type", "typ", "tc"):
                return unit
    for match in _BRACKETS.finditer(POINT.sub(" ", heading[:LONGEST])):
        inside = "".join(filter(None, match.groups())).strip()
        if not is_remark(inside) and not set(own) & set(words_of(inside)):
            return inside
    return ""


def is_remark(text: str) -> bool:
    """Whether text that stands where a unit might is plainly something else."""
    words = set(words_of(text))
    return bool(_REMARK.fullmatch(text) or (words and words <= STATISTIC_WORDS | TEMPERATURE_WORDS))


@lru_cache(maxsize=4096)
def time_rank(heading: str) -> int | None:
    """How plainly a heading names the time, the lower the better; None if it does not."""
    words = words_of(_BRACKETS.sub(" ", heading[:LONGEST]))
    bare = [word for word in words if not word.isdigit() and not find_unit(word, "time")]
    for text in (heading, " ".join(words), " ".join(bare).rstrip("0123456789")):
        if (rank := _TIME_RANKS.get(key(text))) is not None and (text != "t" or "t" in words):
            return rank
    every = set(words_of(heading))
    if not bare and every & TIME_WORDS:  # '101 (Time stamp)'
        return VAGUE - 1
    if len(words) == 1 and find_unit(words[0], "time") and words[0] not in ("d", "h", "min", "std"):
        return VAGUE
    return VAGUE if every & TIME_WORDS and not every & NO_TIME_WORDS else None
