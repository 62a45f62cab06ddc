"""Ansys Fluent's report files, whose header is a list: ("Time Step" "flow-time" "s01")."""

import re

_HEADER = re.compile(r'(?m)^\((?:"[^"\n]*" *){2,}\)[ \t]*$')


def recognises(head: str) -> bool:
    return head.startswith(('"', "(")) and bool(_HEADER.search(head))


def rewrite(text: str) -> str:
    header = _HEADER.search(text)
    if not header:
        return text
    labels = "\t".join(re.findall(r'"([^"]*)"', header[0]))
    # A run that is continued writes its titles and its header again.
    body = re.sub(r'(?m)^".*', "", text[header.end() :].replace(header[0], ""))
    body = re.sub(r" +", "\t", re.sub(r"(?m)^ +", "", body))
    return "\n" * text.count("\n", 0, header.start()) + labels + body
