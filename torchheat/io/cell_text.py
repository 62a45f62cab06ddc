"""Text for a table that a spreadsheet will open."""

import re

# A cell that starts with one of these signs, or its full-width form, is run as a formula. Where
# the list separator is a semicolon, a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@－＝＋＠])')


def inert(text: str) -> str:
    """`text` with an apostrophe wherever a formula would start."""
    return _FORMULA.sub(r"\1'", text)
