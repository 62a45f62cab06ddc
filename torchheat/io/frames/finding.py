"""The films that a command's paths name. A folder is one film of frames, or holds many films."""

import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from torchheat.errors import InputError
from torchheat.io.frames.folder import HIDDEN, LEAST_FRAMES, readable_names
from torchheat.io.frames.formats import EXPORT, UNREAD, open_file
from torchheat.io.frames.numbering import families
from torchheat.io.source import natural_order
from torchheat.io.wording import naming
from torchheat.setups.plate import Plate

Skipped = list[tuple[Path, str]]
# A sequence is judged by the first of its files that opens, out of this many.
_TRIES = 3


def find_films(paths: Iterable[str | os.PathLike[str]], plate: Plate) -> tuple[list[Path], Skipped]:
    """The films, each once, and what else the folders hold, with the reason for skipping it.

    A path that is no folder is kept even if it is missing, so that it fails alone when read.
    """
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [*map(Path, paths)]
    films: dict[str, Path] = {}
    skipped: Skipped = []
    for path in _regrouped(given, plate):
        many = os.path.isdir(path) and not _frames_in(path, plate)
        for film in _films_in(path, plate, skipped) if many else [path]:
            films.setdefault(os.path.abspath(film), film)
    return list(films.values()), skipped


def film_files(path: Path) -> list[Path]:
    """The files that a film may be read from."""
    if not os.path.isdir(path):
        return [path]
    try:
        return [path / name for name in sorted(readable_names(path))]
    except InputError:
        return []


def _frames_in(folder: Path, plate: Plate) -> list[str]:
    """The names of the folder's frames; none if its files are whole films."""
    try:
        names, *others = families(readable_names(folder)) or [[]]
    except InputError:
        return []
    # A few numbered tables among other files are strays beside films.
    if len(names) < (LEAST_FRAMES if others else 2):
        return []
    for name in names[:_TRIES]:
        try:
            with open_file(folder / name, plate) as reel:
                return names if reel.shape[0] == 1 else []
        except InputError:
            continue
    # Many numbered text files are frames, even if they cannot be read. One refusal then does.
    textual = len(names) >= LEAST_FRAMES and names[0].lower().endswith((".csv", ".txt", ".asc"))
    return names if textual else []


def _regrouped(paths: list[Path], plate: Plate) -> list[Path]:
    """Put a folder in place of all its frames, which is what a shell makes of frames/*.csv."""
    given = defaultdict(set)
    for path in paths:
        given[path.parent].add(path.name)
    whole = {}
    for folder, names in given.items():
        frames = set(_frames_in(folder, plate)) if len(names) >= LEAST_FRAMES else set()
        whole[folder] = frames if frames <= names else set()
    return [path.parent if path.name in whole[path.parent] else path for path in paths]


def _films_in(folder: Path, plate: Plate, skipped: Skipped) -> list[Path]:
    own = {os.path.realpath(file) for file in plate.files}
    films, reasons = [], []
    with naming(folder):
        readable = set(readable_names(folder)) - {"summary.csv"}
        for name in sorted(os.listdir(folder), key=natural_order):
            path = folder / name
            if HIDDEN.fullmatch(name) or os.path.realpath(path) in own:
                continue
            if name in readable and path.stem.casefold() != "readme":
                films.append(path)
            elif not path.is_dir():
                reasons.append((path, UNREAD.get(path.suffix.lower(), "not a kind of film")))
            elif _frames_in(path, plate):
                films.append(path)
            else:
                reasons.append((path, "a folder with no frames"))
        if not films:
            unread = any(path.suffix.lower() in UNREAD for path, _ in reasons)
            kinds = "CSV or text frames, npy, npz, MAT, HDF5 or TIFF files"
            raise InputError(
                f"the folder holds no film; {EXPORT if unread else f'expected {kinds}'}"
            )
    skipped += reasons
    return films
