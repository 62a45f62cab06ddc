"""The picture's left panel: the part, its sensors and its cavities."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import to_rgba

from torchheat.report.figures import INK, METAL, MUTED, SOUND, SURE, UNSURE, WHITE, label
from torchheat.report.legend import Key
from torchheat.report.sheet.base import PIXELS_PER_POINT, Axis, Box, Font, Sheet, Stroke
from torchheat.report.text import shortened
from torchheat.report.units import Z95, Unit

_ROOM = 1.16  # the panel's reach over the part's, which leaves room for sensors' names
_MOST_NAMED = 8  # of the sensors left out; more names would cover each other
_MANY_SENSORS = 100  # so many dots of full size would merge
_LONGEST_NAME = 13
_LONGEST_LEVEL_NAME = 4  # beside the part there is room for these few letters only
_SIDEWAYS = 0.4  # a normal's component from which a name is set off in that direction
_NUMBER_FITS = 22  # pixels across a cavity that can hold its number; a smaller one has it beside it
_OFFSET = 8  # pixels from a sensor to its name
_BAND = to_rgba(SURE, 0.3)
_WALL, _DOUBT = Stroke(SURE, 1.3), Stroke(UNSURE, 1.5, (5.5, 2.4))
_TRUTH, _DRAWN, _LIMIT = Stroke(INK, 1, (3, 3)), Stroke(SOUND, 1.1), Stroke(SOUND, 1.4, (1.4, 2))
_LIMIT_DOTS = 96  # on each side of a drawn cavity: close enough to read as a line
_CLEAR = 0.95  # of the tolerance, within which a dot counts as lying on its limit


def draw_part(page: Sheet, box: Box, outline: np.ndarray, unit: Unit) -> tuple[Sheet, float]:
    """The section to scale, and the length of a pixel. All lengths here are in `unit`."""
    low, high, size = outline.min(axis=0), outline.max(axis=0), np.array(box[2:])
    pixel = _ROOM * ((high - low) / size).max()
    starts, ends = (low + high - pixel * size) / 2, (low + high + pixel * size) / 2
    x, y = map(Axis, starts, ends, (unit.titled("x"), unit.titled("y")))
    panel = page.panel(box, x, y)
    panel.shapes(outline, METAL, Stroke(MUTED, 1.2))
    return panel, pixel


def draw_sensors(
    panel: Sheet,
    sensors: np.ndarray,
    names: Sequence[str],
    *,
    outline: np.ndarray,
    used: np.ndarray,
    colours: Mapping[int, str],
) -> list[Key]:
    """Every sensor; those whose curves are shown, and those left out, with their names."""
    size = 5.5 if len(sensors) <= _MANY_SENSORS else 3
    panel.dots(sensors[used], MUTED, size)
    keys = [Key("sensor", Stroke(MUTED, size), marker="o")]
    if not used.all():
        panel.dots(sensors[~used], UNSURE, 8, "x")
        keys.append(Key("left out", Stroke(UNSURE, 7), marker="x"))
    for index, colour in colours.items():
        panel.dots(sensors[index : index + 1], WHITE, 9)
        panel.dots(sensors[index : index + 1], colour, 7)
    left_out = dict.fromkeys(np.flatnonzero(~used)[:_MOST_NAMED].tolist(), UNSURE)
    outward = normals(outline)
    for index, colour in {**colours, **left_out}.items():
        across, up = outward[np.linalg.norm(outline - sensors[index], axis=1).argmin()].tolist()
        name = shortened(label(names[index]), _LONGEST_NAME)
        panel.text(
            tuple(sensors[index]),
            name,
            Font(8.5, colour, bold=True),
            anchor=(_behind(across), _behind(up)),
            offset=(_OFFSET * across, _OFFSET * up),
            upright=len(name) > _LONGEST_LEVEL_NAME and abs(across) > abs(up),
        )
    return keys


def draw_cavities(
    panel: Sheet, boundary: np.ndarray, sigma: np.ndarray, *, sure: bool
) -> list[Key]:
    """Sure cavities are holes with a 95 % band; unsure ones are hatched, and have no band."""
    if not len(boundary):
        return []
    if not sure:
        panel.shapes(boundary, None, _DOUBT, hatched=True)
        return [Key("unsure shape", _DOUBT, hatched=True)]
    panel.shapes(boundary, WHITE)
    for curve, sd in zip(boundary, sigma, strict=True):
        reach = Z95 * np.nan_to_num(sd, posinf=0)[:, None] * normals(curve)
        panel.shapes(np.stack([curve + reach, (curve - reach)[::-1]]), _BAND)
    panel.shapes(boundary, None, _WALL)
    return [Key("cavity", _WALL), Key("95 % band", fill=_BAND)]


def number_cavities(panel: Sheet, boundary: np.ndarray, pixel: float, *, sure: bool) -> None:
    """Number the cavities if there are several, and put a question mark on unsure ones."""
    font = Font(11, SURE if sure else UNSURE, bold=True)
    for number, curve in enumerate(boundary, 1):
        if not (mark := f"{number if len(boundary) > 1 else ''}{'' if sure else '?'}"):
            continue
        middle = curve.mean(axis=0)
        if np.ptp(curve, axis=0).min() < _NUMBER_FITS * pixel:
            panel.text(tuple(curve[curve[:, 0].argmax()]), mark, font, offset=(_OFFSET / 2, 0))
            continue
        if not sure:
            panel.dots(middle[None], METAL, _NUMBER_FITS / PIXELS_PER_POINT)
        panel.text(tuple(middle), mark, font, anchor=(0.5, 0.5))


def draw_truth(panel: Sheet, truth: np.ndarray) -> list[Key]:
    """The true cavities of a simulated record."""
    panel.shapes(truth, None, _TRUTH)
    return [Key("truth", _TRUTH)]


def draw_nominal(panel: Sheet, curves: Sequence[np.ndarray], tolerance: float) -> list[Key]:
    """The cavities as they were drawn, between the limits of their tolerance."""
    for curve in curves:
        panel.shapes(curve, None, _DRAWN)
        if tolerance:
            panel.dots(_at_distance(curve, tolerance), *_LIMIT[:2])
    return [Key("as drawn", _DRAWN), *[Key("tolerance", _LIMIT)] * bool(tolerance)]


def _at_distance(polygon: np.ndarray, distance: float) -> np.ndarray:
    """Evenly spaced points at this distance from a polygon, on both sides of it."""
    corners = np.append(polygon, polygon[:1], axis=0) @ [1, 1j]
    lengths = np.append(0, np.abs(np.diff(corners)).cumsum())
    points = np.interp(np.linspace(0, lengths[-1], _LIMIT_DOTS, endpoint=False), lengths, corners)
    even = np.column_stack([points.real, points.imag])
    limits = even + distance * normals(even) * [[[1]], [[-1]]]
    limits = limits.reshape(-1, 2)
    # Inside a sharp bend, a point that is set off from one edge comes too near to the next.
    nearest = np.abs((limits @ [1, 1j])[:, None] - points).min(axis=1)
    return limits[nearest > _CLEAR * distance]


def _behind(component: float) -> float:
    """The anchor that puts a text on the side to which a normal points."""
    return 0 if component > _SIDEWAYS else 1 if component < -_SIDEWAYS else 0.5


def normals(curve: np.ndarray) -> np.ndarray:
    """Outward unit normals of a closed curve, whichever way it runs."""
    along = np.roll(curve, -1, axis=0) - np.roll(curve, 1, axis=0)
    normals = along[:, ::-1] * [1, -1]
    normals *= np.sign((normals * (curve - curve.mean(axis=0))).sum())
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)
