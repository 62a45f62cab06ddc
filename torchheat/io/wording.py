"""The parts that every refusal shares: the file's name, users' text and the nearest right name."""

import difflib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from torchheat.errors import InputError


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Start the message of any refusal in the block with the file's name, on one printable line."""
    try:
        yield
    except InputError as error:
        message = f"{os.fspath(path)}: {error}"
        raise InputError(
            "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        ) from None


def quoted(text: str) -> str:
    """Users' text in quotes, cut to a readable length."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Sequence[str]) -> str:
    """The first few names, in quotes."""
    more = f" and {len(names) - 6} more" if len(names) > 6 else ""
    return ", ".join(map(quoted, names[:6])) + more


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def nearest(word: str, choices: Iterable[str], *, cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a mistyping of."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold()[:100], folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None
