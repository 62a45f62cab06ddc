"""A setup in words, as it was read, and what in it is likely wrong."""

import math
from collections.abc import Iterator

import numpy as np

from torchheat.bench.heater import Heater
from torchheat.report.text import counted
from torchheat.setups.loops import as_complex, nearest_edges, span
from torchheat.setups.plate import Plate
from torchheat.setups.setup import Setup
from torchheat.setups.size import size_question
from torchheat.setups.uncertainty import RELATIVE
from torchheat.setups.wording import described, length

# Dense solids, from plastics to silver, lie within these in SI units.
_DIFFUSIVITY, _CAPACITY = (5e-8, 2e-4), (5e5, 5e6)
_LARGE = 2.0  # m: a section this wide may be a small one in inches or centimetres
_BARE = 0.3  # of the perimeter: under so long a stretch with no sensor, a wall is barely seen
_TOGETHER = 1e-3  # of the perimeter: two sensors this close were most likely given one position
_STILL_AIR = 2.0  # W/(m² K). A smaller coefficient is most likely in kW.
_WALLS = {"fixed": "held at the starting temperature", "insulated": "insulated"}


def setup_lines(setup: Setup | Plate) -> list[str]:
    """A line for each thing that the setup states."""
    lines = _plate(setup) if isinstance(setup, Plate) else _section(setup)
    known = not isinstance(setup, Plate) or setup.flux_known
    heaters = [_heater(heater, known) for heater in setup.heaters]
    lines += [
        f"Material: diffusivity {setup.diffusivity * 1e6:.4g} mm²/s, conductivity "
        f"{setup.conductivity:.4g} W/(m K); surface loss {setup.surface_loss:g} W/(m² K).",
        *(heaters or [f"Heating: the records' measured flux, from {setup.start:g} s."]),
    ]
    if stated := setup.uncertainty.stated():
        lines.append(f"Uncertainty: {', '.join(_sd(*item) for item in stated.items())}.")
    if limits := setup.acceptance:
        wanted = [f"a wall of at least {length(limits.min_wall)}"] if limits.min_wall else []
        wanted += [f"within {length(limits.tolerance)} of the drawing"] if limits.tolerance else []
        lines.append(f"To pass: {', and '.join(wanted)}.")
    return lines


def setup_doubts(setup: Setup | Plate) -> list[str]:
    """A sentence for each thing that is allowed, but more often a slip."""
    doubts = []
    capacity = setup.conductivity / setup.diffusivity
    if not _DIFFUSIVITY[0] <= setup.diffusivity <= _DIFFUSIVITY[1]:
        doubts.append(
            f"No common solid has a diffusivity of {setup.diffusivity:.3g} m²/s. Unless all "
            'numbers are in another system, give it with its unit, as in "12 mm^2/s".'
        )
    elif not _CAPACITY[0] <= capacity <= _CAPACITY[1]:
        doubts.append(
            f"Conductivity over diffusivity is {capacity / 1e6:.3g} MJ/(m³ K), and dense solids "
            "have 1 to 4. Check both."
        )
    return doubts if isinstance(setup, Plate) else [*doubts, *_section_doubts(setup)]


def _plate(plate: Plate) -> list[str]:
    rate = f", {plate.frame_rate:g} frames a second" if plate.frame_rate else ""
    count = _count(plate, "defect", "defects")
    return [
        f"Plate: {length(plate.thickness)} thick; looking for {count}.",
        f"Camera: {length(plate.pixel)} a pixel{rate}.",
    ]


def _section(setup: Setup) -> list[str]:
    surface, names = as_complex(setup.outline.points), setup.sensor_names
    rounding = setup.outline.rounding
    corners = f"; corners rounded by at most {length(rounding, digits=2)}" if rounding else ""
    wall = _WALLS.get(str(setup.wall)) or f"cooled through {setup.wall:g} W/(m² K)"
    return [
        f"Outline: {described(surface)}{corners}.",
        f"Sensors: {len(names)}, {names[0]} to {names[-1]}.",
        f"Cavity: looking for {_count(setup, 'cavity', 'cavities')}, with a wall {wall}.",
        *(
            f"Drawn cavity: {described(as_complex(cavity))}, under {length(wall)} of wall."
            for cavity, wall in zip(setup.drawn, _drawn_walls(setup), strict=True)
        ),
    ]


def _section_doubts(setup: Setup) -> Iterator[str]:
    outline, names = setup.outline, setup.sensor_names
    if question := size_question(
        span(as_complex(outline.points)), setup.diffusivity, beyond=_LARGE
    ):
        yield f"T{question[1:]}"
    along = outline.along(outline.project(setup.sensors)[0])
    order = np.argsort(along, kind="stable")
    gaps = np.diff(along[order], append=along[order[0]] + 1)

    def pair(index: np.intp) -> str:
        return f"{names[order[index]]} and {names[order[(index + 1) % len(order)]]}"

    if gaps.max() > _BARE:
        yield (
            f"{gaps.max():.0%} of the surface, between {pair(gaps.argmax())}, has no sensor. "
            "A wall under it will be barely seen."
        )
    if gaps.min() < _TOGETHER and len(names) * _TOGETHER < _BARE:
        yield f"{pair(gaps.argmin())} are at the same place."
    if not isinstance(setup.wall, str) and 0 < setup.wall < _STILL_AIR:
        yield f"A wall of {setup.wall:g} W/(m² K) is as good as insulated. Is it in kW/(m² K)?"
    least = setup.acceptance and setup.acceptance.min_wall
    if least and (drawn := min(_drawn_walls(setup), default=math.inf)) < least:
        yield f"A part made as drawn would fail: its wall is {length(drawn)}, below min_wall."


def _drawn_walls(setup: Setup) -> list[float]:
    surface = as_complex(setup.outline.points)
    return [float(nearest_edges(surface, as_complex(cavity))[0].min()) for cavity in setup.drawn]


def _count(setup: Setup | Plate, one: str, several: str) -> str:
    if setup.count == "any":
        return f"up to {setup.most_cavities} {several}"
    return f"{setup.count} {one if setup.count == 1 else several}"


def _heater(heater: Heater, known: bool) -> str:
    if heater.flux is None:
        time, flux = heater.history.T
        course = f"up to {flux[np.abs(flux).argmax()]:.5g} W/m², from {time[0]:g} to {time[-1]:g} s"
    else:
        end = f"to {heater.off:g} s" if math.isfinite(heater.off) else "s on"
        size = f"{heater.flux:.5g} W/m²" if known else "of unknown power"
        course = f"{size}, from {heater.on:g} {end}"
    spread = (
        ""
        if heater.pattern is None
        else f", in a pattern of {counted(len(heater.pattern), 'point')}"
    )
    return f"Heater: {course}{spread}."


def _sd(name: str, value: float) -> str:
    if name in RELATIVE:
        return f"{name} {100 * value:g} %"
    return f"{name} {length(value)}" if name == "sensor_position" else f"{name} {value:g} s"
