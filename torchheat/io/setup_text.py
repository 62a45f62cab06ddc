"""A setup file's TOML, as Windows editors save it."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from torchheat.errors import InputError
from torchheat.io import limits
from torchheat.io.decoding import encodings_of, to_utf8
from torchheat.io.source import read_bytes
from torchheat.io.wording import quoted

_FILE_NAME = re.compile(
    r'\b((?:outline|positions|history|pattern|nominal)[ \t]*=[ \t]*")([^"\n]+)"'
)
_ESCAPED = re.compile(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*")
_MOST_NAMES = 100  # looked for on disk, for each code page; a setup names a handful
_SHOWN = 150  # characters of a line or of a cause, which keeps a refusal readable
_ADVICE = (
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "write a digit on each side of the decimal point"),
    (
        r"=\s*-?[\d.]+(e-?\d+)?\s*[A-Za-df-z°%]",
        'put a number with its unit in quotes, as in "50 mm"',
    ),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse the file. Of several possible code pages, the one whose file names exist is taken."""
    data = read_bytes(path, limit=limits.SETUP_BYTES)
    texts = [to_utf8(data, code).decode(errors="replace") for code in encodings_of(data)] or [""]
    text = max(texts, key=lambda t: sum(os.path.exists(beside(path, n)) for n in _file_names(t)))
    text = _FILE_NAME.sub(_literal_backslashes, text)
    # Text pasted from a document brings no-break spaces and minus signs with it.
    text = re.sub(r'(?m)^[^"\'#\n]+', lambda m: m[0].replace("\xa0", " ").replace("−", "-"), text)
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # and a manual's code fence
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        raise InputError(_worded(str(error), text)) from None


def beside(setup: Path, name: str) -> Path:
    """The file that a setup names, with either kind of slash."""
    name = os.path.expanduser(name.replace("\0", "\\0").strip())
    literal = setup.parent / name
    return literal if os.path.exists(literal) else setup.parent / name.replace("\\", "/")


def _file_names(text: str) -> list[str]:
    names = re.findall(r"""=[ \t]*["']([^"'\n]+)""", text)[:_MOST_NAMES]
    return [name for name in names if not name.isascii()]


def _literal_backslashes(match: re.Match[str]) -> str:
    r"""In "data\new.csv" the backslash is Windows's, not the start of a line feed."""
    name = match[2] if _ESCAPED.fullmatch(match[2]) else match[2].replace("\\", "\\\\")
    return f'{match[1]}{name}"'


def _worded(cause: str, text: str) -> str:
    number = re.search(r"at line (\d+)", cause)
    line = (text.split("\n")[int(number[1]) - 1] if number else text.strip().split("\n")[-1])[
        :_SHOWN
    ]
    advice = [fix for pattern, fix in _ADVICE if re.search(pattern, line.split("#")[0])]
    fix = f"; {advice[0]}" if advice and not cause.startswith("Cannot") else ""
    return f"not valid TOML: {cause[:_SHOWN]} in {quoted(line.strip())}{fix}"
