"""Keep users' text as text, wherever it is shown."""

import unicodedata

from torchheat.io.cell_text import inert

# Control characters, bytes of a file name that are no text, and line and paragraph separators.
_HIDDEN_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
# The marks that reorder what follows them.
_HIDDEN_CLASSES = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def spelled_out(character: str) -> str:
    """A character as Python would escape it."""
    return character.encode("unicode_escape").decode("ascii")


def printable(text: str) -> str:
    """`text` on one line, with everything that would steer a display spelled out."""
    if text.isprintable():
        return text
    return "".join(
        spelled_out(character)
        if unicodedata.category(character) in _HIDDEN_CATEGORIES
        or unicodedata.bidirectional(character) in _HIDDEN_CLASSES
        else character
        for character in text
    )


def cell(text: str) -> str:
    """`text` for a CSV cell that a spreadsheet must not take for a formula."""
    return inert(printable(text))


def shortened(text: str, limit: int) -> str:
    """`text` with its middle cut out if it is longer than `limit`."""
    half = (limit - 1) // 2
    return text if len(text) <= limit else f"{text[:half]}…{text[-half:]}"


def counted(count: int, noun: str) -> str:
    """ "1 record", "2 records"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
