"""OpenFOAM's probes, which are listed by position in comments above the numbers."""

import re

_PROBE = re.compile(r"(?m)^# *Probe +(\d+) *(\([^()\n]*\))")
_AXIS = re.compile(r"(?m)^# *[xyz]((?:[ \t]+[-+.\deE]+)+)[ \t]*$")  # older versions: a row an axis


def recognises(head: str) -> bool:
    return bool(_PROBE.match(head) or (_AXIS.match(head) and len(_AXIS.findall(head)) == 3))


def rewrite(text: str) -> str:
    comments = re.match(r"(?:#.*\n)*", text)
    head = comments[0] if comments else ""
    points = zip(*(row.split() for row in _AXIS.findall(head)), strict=False)
    probes = _PROBE.findall(head) or [(n, f"({' '.join(xyz)})") for n, xyz in enumerate(points)]
    labels = "\t".join(["Time [s]", *(f"Probe {number} {point}" for number, point in probes)])
    body = re.sub(r"[ \t]+", "\t", re.sub(r"(?m)^[ \t]+", "", text[len(head) :]))
    return "\n" * (head.count("\n") - 1) + labels + "\n" + body
