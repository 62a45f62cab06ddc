"""NAME.png: the part with its cavities, beside the measured and fitted temperatures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from torchheat.errors import InputError
from torchheat.report import section, wording
from torchheat.report.captions import WIDTH, Captions
from torchheat.report.entries import entries, is_plate
from torchheat.report.figures import DPI, new_figure
from torchheat.report.legend import draw_legend
from torchheat.report.sheet.base import Box, Sheet
from torchheat.report.sheet.raster import raster
from torchheat.report.traces import Traces, draw_curves, draw_residuals, replayed, telling_sensors
from torchheat.report.wording import Entry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torchheat.api.result import Result
    from torchheat.setups.setup import Setup

# The layout is fixed: report.css cuts its thumbnails from the section's place in it.
_SECTION, _LEGEND_AT = Box(75, 105, 460, 410), (305, 573)
_CURVES, _RESIDUALS = Box(630, 125, 490, 210), Box(630, 380, 490, 135)


@dataclass(frozen=True, eq=False)
class SectionPicture:
    """One record's result. `boundary` and `truth` are (cavity, point, 2), and may hold NaN."""

    entry: Entry
    setup: "Setup"
    boundary: np.ndarray
    sigma: np.ndarray
    traces: Traces
    truth: np.ndarray | None = None

    def png(self) -> bytes:
        captions = Captions(self.entry)
        return raster(WIDTH, captions.height, [self.draw, captions.draw])

    def draw(self, page: Sheet) -> None:
        """The panels, without the captions."""
        names, left_out = self.setup.sensor_names, set(self.entry["sensors_left_out"])
        used = np.array([name not in left_out for name in names])
        colours = telling_sensors(self.traces, used)
        self._section(page, used, colours)
        draw_curves(page, _CURVES, self.traces, colours)
        # Of a poor fit, what the sensors share may be the very thing that is wrong.
        drifts = self.entry["trusted"] and "drift" in self.entry["fitted"]
        draw_residuals(
            page,
            _RESIDUALS,
            self.traces,
            names,
            used=used,
            noise=self.entry["noise"],
            drifts=drifts,
        )

    def _section(self, page: Sheet, used: np.ndarray, colours: dict[int, str]) -> None:
        setup, sure, unit = self.setup, self.entry["trusted"], wording.unit_of(self.entry)
        present = np.isfinite(self.boundary).all(axis=(1, 2))
        outline, sensors, boundary, sigma = (
            np.asarray(lengths, float) / unit.size
            for lengths in (
                setup.outline.points,
                setup.sensors,
                self.boundary[present],
                self.sigma[present],
            )
        )
        panel, pixel = section.draw_part(page, _SECTION, outline, unit)
        keys = section.draw_cavities(panel, boundary, sigma, sure=sure)
        limits = setup.acceptance
        if drawn := (limits and limits.nominal) or setup.drawn:
            tolerance = (limits and limits.tolerance) or 0.0
            curves = [curve / unit.size for curve in drawn]
            keys += section.draw_nominal(panel, curves, tolerance / unit.size)
        if self.truth is not None:
            keys += section.draw_truth(panel, self.truth / unit.size)
        section.number_cavities(panel, boundary, pixel, sure=sure)
        keys += section.draw_sensors(
            panel, sensors, setup.sensor_names, outline=outline, used=used, colours=colours
        )
        draw_legend(page, _LEGEND_AT, keys, anchor=0.5)


def figure_of(
    result: "Result", row: int, entry: Entry | None = None, truth: Any = None
) -> "Figure":
    """A record's picture as a matplotlib Figure, which pyplot does not know of."""
    from torchheat.report.sheet.artists import ArtistSheet, Picture

    one = result[row]
    entry, origin = entry or entries(one)[0], one.origins[0]
    if entry["status"] == "bad_input":
        raise InputError(f"row {row} has no picture, as it could not be used: {entry['message']}")
    if origin is None:
        raise InputError("only a result that `reconstruct` returned has its records to draw")
    captions = Captions(entry)
    with new_figure(WIDTH / DPI, captions.height / DPI, Picture) as figure:
        page = ArtistSheet(figure)
        if is_plate(one):
            from torchheat.report import plate

            plate.draw(figure, one, 0, truth)
        else:
            (traces,) = replayed(origin.setup, [origin.record()], one)
            boundary, sigma = (part[0].detach().cpu().numpy() for part in (one.boundary, one.sigma))
            SectionPicture(entry, origin.setup, boundary, sigma, traces, truth).draw(page)
        captions.draw(page)
    return figure
