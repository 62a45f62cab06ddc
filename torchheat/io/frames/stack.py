"""The film among a file's arrays, with its times and its unit."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io.frames import limits
from torchheat.io.frames.array import Array
from torchheat.io.frames.axes import frame_axis
from torchheat.io.frames.companions import clock_of, rate_clock, times_among, unit_among
from torchheat.io.frames.numbering import families
from torchheat.io.frames.reel import Reel, in_pieces
from torchheat.io.frames.timing import choose_clock
from torchheat.io.wording import listed, quoted
from torchheat.setups.plate import Plate

# Of several arrays, the one whose name fits the earliest of these is the film.
_NAMES = (r"temp|^t(?:_?(?:deg)?[ckf])?$", r"film|frame|imag|movie|video|seq|therm|^data$|^ir$")
_COLOURS = (3, 4)


def reel_of(arrays: Sequence[Array], plate: Plate, kind: str, *, usual: int = 0) -> Reel:
    """Open the film in a file of this `kind`, whose frames are on the `usual` axis as a rule."""
    arrays = [array.squeezed() for array in arrays]
    parts = _film_arrays(arrays, plate)
    film, notes = parts[0], list[str]()
    times = times_among(arrays, parts, plate)
    if len(film.shape) == 3:
        frames = None if times is None else times.shape[0]
        _check_any_order(film.shape, frames)
        axis = frame_axis(film, plate, frames=frames, usual=usual)
        shape = (film.shape[axis], *(n for other, n in enumerate(film.shape) if other != axis))
        pieces = film.pieces(axis)
        order = f", frames on the {('first', 'middle', 'last')[axis]} axis"
    else:
        shape, order = (len(parts), *film.shape), ""
        pieces = in_pieces((quoted(part.path), _frame(part)) for part in parts)
        if times is not None and times.shape[0] != len(parts) > 1:
            raise InputError(f"there are {times.shape[0]} times for {len(parts)} frames")
    if film.path:
        kind += f", array {quoted(film.path)}" + " and those after it" * (len(parts) > 1)
    reel = Reel(
        format=kind + order,
        shape=shape,
        pieces=_unpacked(pieces, film),
        unit=unit_among(arrays, film),
        notes=notes,
    )
    if shape[0] > 1:
        clock = rate_clock(arrays, film, shape[0]) if times is None else clock_of(times, plate)
        numbers = [f"frame {number + 1}" for number in range(shape[0])]
        reel.clock = choose_clock([clock] if clock else [], numbers, plate, notes)
    return reel


def _film_arrays(arrays: Sequence[Array], plate: Plate) -> list[Array]:
    """One array of all the frames, or an array for each in their order."""
    images = [a for a in arrays if len(a.shape) >= 2 and a.dtype.kind in "fiu" and a.nbytes]
    if (wanted := plate.record.sheet) and any(array.path for array in arrays):
        inside = f"/{wanted.strip('/').casefold()}/"
        images = [array for array in images if inside in f"/{array.path.casefold()}/"]
        if not images:
            raise InputError(f"holds no film named {quoted(wanted)}, only {_listed(arrays)}")
    stacks = [a for a in images if len(a.shape) == 3 and sorted(a.shape)[1] >= limits.LEAST_SIDE]
    stacks = [a for a in stacks if a.dtype != np.uint8 or a.shape[2] not in _COLOURS]
    by_path = {array.path: array for array in images if len(array.shape) == 2}
    films = [[stack] for stack in stacks] or [
        [by_path[path] for path in family] for family in families(by_path)
    ]
    films = [film for film in films if len(film) == len(films[0])]
    if not films:
        if any(array.shape[-1] in _COLOURS for array in images):
            raise InputError(COLOURED)
        if pickled := [array for array in arrays if array.dtype.hasobject]:
            pickled[0].whole()  # says why it cannot be read
        raise InputError(f"holds no array of frames, rows and columns, only {_listed(arrays)}")
    for pattern in _NAMES:
        films = [film for film in films if re.search(pattern, film[0].name.casefold())] or films
    if len(films) > 1:
        raise InputError(
            f"may hold several films, {listed([film[0].path for film in films])}; name one, as "
            f'sheet = "{films[0][0].path}" under [record]'
        )
    return films[0]


COLOURED = (
    "holds colour pictures, whose palette has lost the temperatures; export the radiometric values"
)


def _check_any_order(shape: tuple[int, ...], frames: int | None) -> None:
    """Refuse what is too large whichever axis counts the frames, before any of it is sampled."""
    short, middle, long = sorted(shape)
    orders = [(short, middle, long), (middle, short, long), (long, short, middle)]
    refusals = []
    for order in [order for order in orders if order[0] == frames] or orders:
        try:
            return limits.check_film(*order)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[-1]


def _frame(array: Array) -> np.ndarray:
    limits.check_film(1, *array.shape)
    return array.whole()


def _unpacked(pieces: Iterator[np.ndarray], film: Array) -> Iterator[np.ndarray]:
    """Undo the packing of netCDF's conventions, which other writers of HDF5 follow too."""
    stated = {
        key: float(film.attributes[key])
        for key in ("scale_factor", "add_offset", "_FillValue")
        if isinstance(film.attributes.get(key), int | float)
    }
    for piece in pieces:
        if stated:
            values = piece.astype(np.float32) * stated.get("scale_factor", 1)
            values += stated.get("add_offset", 0)
            piece = np.where(piece == stated.get("_FillValue", np.nan), np.nan, values)
        yield piece


def _listed(arrays: Sequence[Array]) -> str:
    return listed([f"{array.path} {array.shape}".strip() for array in arrays]) or "nothing"
