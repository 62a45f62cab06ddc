"""Optris PIX Connect's temperature-time diagram, whose 'Unit:' may be a bare letter."""

import re


def recognises(head: str) -> bool:
    return head.lstrip('"').startswith("[Connect DataFile]")


def rewrite(text: str) -> str:
    # The degree sign is lost or garbled in some languages' versions.
    return re.sub(r"(?m)^Unit:[^\n]{0,8}?([CF])\b.*", r"Temperature unit: °\1", text, count=1)
