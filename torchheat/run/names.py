"""Give each record a name that no other in the run shares, on any file system."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

# File names hold 255 bytes; this leaves room for a number and ".boundary.csv".
_LONGEST = 230


def folded(name: str) -> str:
    """A name as a file system that ignores case and accents' encoding compares it."""
    return unicodedata.normalize("NFC", name).casefold()


def unique_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem; where stems clash, with what tells the files apart."""
    names = [_fitting(_stem(path)) for path in paths]
    groups = defaultdict(list)
    for index, name in enumerate(names):
        groups[folded(name)].append(index)
    taken = {key for key, group in groups.items() if len(group) == 1}
    for group in (group for group in groups.values() if len(group) > 1):
        # Sorted, so that the names do not depend on the order in which the files were given.
        files = sorted((Path(os.path.abspath(paths[index])), index) for index in group)
        numbers: dict[str, int] = defaultdict(lambda: 1)
        for (_, index), base in zip(files, _told_apart([file for file, _ in files]), strict=True):
            name = base
            while folded(name) in taken:
                numbers[folded(base)] += 1
                name = f"{base}-{numbers[folded(base)]}"
            names[index] = name
            taken.add(folded(name))
    return names


def _stem(path: Path) -> str:
    """A folder of frames keeps its whole name, which may hold a dot, or be one."""
    return Path(os.path.abspath(path)).name if os.path.isdir(path) else path.stem


def _told_apart(files: Sequence[Path]) -> list[str]:
    levels = zip(*(file.parent.parts for file in files), strict=False)
    shared = 0
    for level in levels:
        if len(set(level)) > 1:
            break
        shared += 1
    suffixes = defaultdict(set)
    for file in files:
        suffixes[file.parent].add(folded(file.suffix))
    names = []
    for file in files:
        folders = file.parent.parts[max(shared, 1) :]
        suffix = [file.suffix[1:]] if len(suffixes[file.parent]) > 1 and file.suffix else []
        names.append(_fitting("-".join([*folders, _stem(file), *suffix])))
    return names


def _fitting(name: str) -> str:
    while len(os.fsencode(name)) > _LONGEST:
        name = name[1:]
    return name
