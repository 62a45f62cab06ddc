"""NAME.png: the part with its cavities, beside the measured and fitted temperatures."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from torchheat.report import wording
from torchheat.report.figures import INK, MUTED, SOUND, SURE, UNSURE, label, new_figure, png
from torchheat.report.section import draw_cavities, draw_part, draw_sensors, draw_truth
from torchheat.report.text import shortened
from torchheat.report.traces import Traces, draw_curves, draw_residuals, telling_sensors
from torchheat.report.wording import Entry

# The layout is fixed: report.css cuts its thumbnails from the section's place in it.
_WIDTH, _HEIGHT = 1200, 640
_SECTION = (75, 125, 460, 410)
_CURVES, _RESIDUALS, _SCALE = (630, 305, 490, 210), (630, 125, 490, 135), (1130, 125, 10, 135)
_MOST_LISTED = 2


def picture(
    entry: Entry,
    *,
    outline: np.ndarray,
    sensors: np.ndarray,
    sensor_names: Sequence[str],
    boundary: np.ndarray,
    sigma: np.ndarray,
    traces: Traces,
    truth: np.ndarray | None = None,
) -> bytes:
    """Draw one record's result. `boundary` and `truth` are (cavity, point, 2)."""
    left_out = set(entry["sensors_left_out"])
    used = np.array([name not in left_out for name in sensor_names])
    present = np.isfinite(boundary).all(axis=(1, 2))
    colours = telling_sensors(traces, used)
    with new_figure(_WIDTH / 100, _HEIGHT / 100) as figure:
        section, curves, residuals, scale = (
            figure.add_axes((x / _WIDTH, y / _HEIGHT, width / _WIDTH, height / _HEIGHT))
            for x, y, width, height in (_SECTION, _CURVES, _RESIDUALS, _SCALE)
        )
        draw_part(section, outline)
        keys = draw_cavities(section, boundary[present], sigma[present], sure=entry["trusted"])
        if truth is not None:
            keys += draw_truth(section, truth)
        keys += draw_sensors(
            section, sensors, sensor_names, outline=outline, used=used, colours=colours
        )
        section.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.1),
            ncols=len(keys),
            columnspacing=1.2,
            handlelength=1.6,
        )
        draw_curves(curves, traces, colours)
        draw_residuals(residuals, scale, traces, sensor_names, used=used, noise=entry["noise"])
        _heading(figure, entry)
        _footing(figure, entry)
        return png(figure)


def _heading(figure: Figure, entry: Entry) -> None:
    colour = {"converged": SURE, "no_cavity": SOUND}.get(entry["status"], UNSURE)
    name = shortened(label(entry["record"]), 41)
    figure.text(0.02, 0.945, name, fontsize=14, fontweight="bold")
    figure.text(
        0.975,
        0.947,
        wording.HEADLINES[entry["status"]],
        ha="right",
        color="white",
        fontsize=11,
        fontweight="bold",
        bbox={"boxstyle": "round,pad=0.35", "color": colour},
    )
    lines = textwrap.wrap(label(entry["message"]), 165, max_lines=3, placeholder=" …")
    ink = MUTED if entry["trusted"] else UNSURE
    figure.text(0.02, 0.926, "\n".join(lines), va="top", color=ink, fontsize=9, linespacing=1.3)


def _footing(figure: Figure, entry: Entry) -> None:
    cavities, lines = entry["cavities"], []
    for number, cavity in enumerate(cavities[:_MOST_LISTED], 1):
        area, x, y, wall = wording.measurements(cavity, sure=entry["trusted"])
        name = f"Cavity {number}" if len(cavities) > 1 else "Cavity"
        lines.append(f"{name}:   area {area}     centre ({x}, {y})     thinnest wall {wall}")
    if len(cavities) > _MOST_LISTED:
        lines[-1] += "     (more in summary.csv)"
    figure.text(0.02, 0.025, "\n".join(lines), color=INK, linespacing=1.5)
    facts = [f"misfit {wording.misfit(entry) or 'unknown'}"]
    if entry["noise"] is not None:
        facts.append(f"noise {entry['noise']:.2g} K")
    if entry["depth_seen"] is not None:
        facts.append(f"depth seen {entry['depth_seen']:.3g}")
    if cavities and entry["trusted"]:
        facts.append("± is a 95 % interval")
    figure.text(0.525, 0.098, "     ".join(facts), color=MUTED, fontsize=9)
