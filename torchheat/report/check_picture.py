"""One picture of a setup and its first records, as they were read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from torchheat.report.check_record import Look
from torchheat.report.figures import INK, METAL, MUTED, SERIES, SURE, UNSURE, label, new_figure, png
from torchheat.report.units import length_unit
from torchheat.setups.experiment import specimen_of
from torchheat.setups.loops import as_complex, span
from torchheat.setups.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 48  # sensors with a name beside them: more would overlap
_NAME_LENGTH = 14
_ROWS = 2000  # of a record, about twice the pixels that it has
_PANEL = 6.0  # inches
# Of the part's width: how far out the strongest flux is drawn, and the sensors' names.
_FLUX_AT, _NAMES_AT = 0.035, 0.085


def check_picture(setup: Setup, looks: Sequence[Look]) -> bytes:
    """A PNG of the section, and beside it each record."""
    with new_figure(_PANEL * (2 if looks else 1.1), _PANEL * 1.05) as figure:
        figure.set_layout_engine("constrained")
        grid = figure.add_gridspec(max(1, len(looks)), 2 if looks else 1)
        odd = np.any([np.zeros(len(setup.sensors)), *(look.odd for look in looks)], 0)
        _section(figure.add_subplot(grid[:, 0]), setup, odd)
        for row, look in enumerate(looks):
            _record(axes := figure.add_subplot(grid[row, 1]), setup, look)
            axes.set_xlabel("time on the setup's clock (s)" if row == len(looks) - 1 else "")
        figure.legend(*_entries(figure.axes), loc="outside lower center", ncols=8 if looks else 4)
        return png(figure)


def _entries(panels: Sequence["Axes"]) -> tuple[list, list[str]]:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels)
    entries = {name: handle for own in pairs for handle, name in own}
    return list(entries.values()), list(entries)


def _section(axes: "Axes", setup: Setup, odd: np.ndarray) -> None:
    surface = as_complex(setup.outline.points)
    unit = length_unit(span(surface))
    surface, sensors = surface / unit.size, as_complex(setup.sensors) / unit.size
    tangent = np.roll(surface, -1) - np.roll(surface, 1)
    outward = -1j * tangent / np.abs(tangent) * span(surface)
    patterns = specimen_of(setup).patterns.T[: len(setup.heaters)]
    for number, weights in enumerate(patterns):
        rim = surface + _FLUX_AT * outward * np.abs(weights) / np.abs(weights).max()
        name = f"heater {number + 1}" if 1 < len(patterns) <= len(SERIES) else "heated"
        colour = SERIES[(number + 2) % len(SERIES)]
        axes.fill(rim.real, rim.imag, color=colour, alpha=0.4, linewidth=0, label=name)
    axes.fill(surface.real, surface.imag, facecolor=METAL, edgecolor=INK)
    for cavity in setup.drawn:
        x, y = cavity.T / unit.size
        axes.fill(x, y, facecolor="white", edgecolor=INK, linestyle="--", label="cavity as drawn")
    for chosen, colour, name in ((~odd, SURE, "sensor"), (odd, UNSURE, "doubtful sensor")):
        if chosen.any():
            axes.plot(*setup.sensors[chosen].T / unit.size, "o", color=colour, ms=4, label=name)
    away = sensors + _NAMES_AT * outward[np.abs(sensors[:, None] - surface).argmin(1)]
    for index in range(0, len(sensors), -(-len(sensors) // _NAMED)):
        name = label(setup.sensor_names[index][:_NAME_LENGTH])
        colour = UNSURE if odd[index] else MUTED
        axes.text(
            away[index].real, away[index].imag, name, ha="center", va="center", size=8, color=colour
        )
    room = 1.5 * _NAMES_AT * span(surface)
    axes.set_xlim(surface.real.min() - room, surface.real.max() + room)
    axes.set_ylim(surface.imag.min() - room, surface.imag.max() + room)
    axes.set_aspect("equal")
    axes.set(xlabel=unit.titled("x"), ylabel=unit.titled("y"), title="The setup, as read")


def _record(axes: "Axes", setup: Setup, look: Look) -> None:
    rows = slice(None, None, len(look.time) // _ROWS + 1)
    for chosen, colour, opacity in ((~look.odd, SURE, 0.5), (look.odd, UNSURE, 1.0)):
        if chosen.any():
            axes.plot(look.time[rows], look.rise[rows, chosen], color=colour, lw=0.7, alpha=opacity)
    limits = axes.get_xlim()
    if look.sound is not None:
        axes.plot(*look.sound, "--", color=INK, lw=1.2, label="mean of a sound part")
    for heater in setup.heaters:
        on, off = (heater.on, heater.off) if heater.flux else heater.history[[0, -1], 0]
        axes.axvspan(on, min(off, max(on, limits[1])), color=METAL, zorder=0, label="heater on")
    axes.set(xlim=limits, ylabel="rise (K)", title=label(look.name))
