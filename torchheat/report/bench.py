"""The picture's account of the bench: each fitted flaw as a number, or as a bar a sensor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba

from torchheat.report import wording
from torchheat.report.figures import MUTED, SURE, label
from torchheat.report.sheet.base import Axis, Box, Sheet, Stroke, rectangles
from torchheat.report.text import shortened
from torchheat.report.units import Z95, Unit, with_interval
from torchheat.report.wording import Entry

_SECONDS, _PERCENT, _FILM = Unit("s"), Unit("%", 0.01), Unit("W/m²K")
# The items of `fitted` that are one number: what they are called, and their units.
_NUMBERS = {
    "diffusivity": ("diffusivity", Unit("mm²/s", 1e-6)),
    "heating": ("heating", Unit("kW/m²", 1e3)),
    "heater_lag": ("heater lag", _SECONDS),
    "sensor_lag": ("sensor lag", _SECONDS),
    "clock": ("clock offset", _SECONDS),
    "scan": ("scan", _SECONDS),
    "surface_loss": ("surface loss", _FILM),
    "wall": ("wall's film", _FILM),
    "bend": ("bend", Unit("%/K", 0.01)),
    "drift": ("drift", Unit("× noise")),
}
CHART_HEIGHT = 140  # pixels, with the title and the sensors' names
_ABOVE, _BELOW, _LEFT = 28, 28, 52  # pixels round a chart, for its labels
_BAR = 0.8  # of the distance between sensors
_PADDING = 0.05  # of the values' range
_APART = 0.22  # the share of a chart's width that a sensor's name needs
_LONGEST_NAME = 7


class Chart(NamedTuple):
    """A value and its standard deviation for each sensor, in the unit that the title names."""

    title: str
    names: list[str]
    values: np.ndarray
    sd: np.ndarray


def numbers(entry: Entry) -> list[str]:
    """Each flaw that is one number, as "heater lag 1.10 ± 0.08 s"."""
    texts = []
    for key, (name, unit) in _NUMBERS.items():
        if item := entry["fitted"].get(key):
            # A setup in another system of units, or with a measured flux, has only the factor.
            if "factor" in item and (item["value"] is None or not wording.unit_of(entry).symbol):
                item, unit = {"value": item["factor"], "sd": item["factor_sd"]}, Unit("× stated")
            texts.append(f"{name} {with_interval(item['value'], item['sd'], unit)}")
    return texts


def charts(entry: Entry) -> Iterator[Chart]:
    """Each flaw that differs from sensor to sensor."""
    fitted = entry["fitted"]
    heating = fitted.get("pattern", {}).get("at_sensors", {})
    for title, items, ideal, unit in (
        ("Sensor lag", fitted.get("sensor_lags"), 0, _SECONDS),
        ("Sensor gain error", fitted.get("gains"), 1, _PERCENT),
        ("Sensor shift", fitted.get("sensor_shifts"), 0, wording.unit_of(entry)),
        ("Uneven heating", {n: {"value": v, "sd": 0} for n, v in heating.items()}, 1, _PERCENT),
    ):
        if items:
            values, sd = np.array([(i["value"], i["sd"]) for i in items.values()], dtype=float).T
            values, sd = (np.nan_to_num(part / unit.size) for part in (values - ideal, sd))
            yield Chart(unit.titled(title), list(items), values, sd)


def draw_charts(page: Sheet, box: Box, charts: list[Chart]) -> None:
    """The charts side by side, as bars with their 95 % intervals."""
    # A lone chart takes half the width, like the panels above it.
    width = box.width // max(len(charts), 2)
    for place, (title, names, values, sd) in enumerate(charts):
        ends = values[:, None] + Z95 * sd[:, None] * [-1, 1]
        low, high = float(ends.min(initial=0)), float(ends.max(initial=0))
        padding = _PADDING * (high - low) or 1.0
        left, height = box.left + place * width + _LEFT, box.height - _ABOVE - _BELOW
        panel = page.panel(
            Box(left, box.top + _ABOVE, width - _LEFT - _BELOW // 2, height),
            Axis(-1, len(names), names=_named(names, values)),
            Axis(low - padding, high + padding, steps=4),
            title,
        )
        sensors = np.arange(len(names))
        bars = rectangles(sensors - _BAR / 2, 0, _BAR, 1)
        bars[..., 1] *= values[:, None]
        panel.shapes(bars, to_rgba(SURE, 0.55))
        if sd.any():
            whiskers = np.stack(np.broadcast_arrays(sensors[:, None], ends), axis=-1)
            panel.lines(whiskers, Stroke(MUTED, 0.7))


def _named(names: list[str], values: np.ndarray) -> dict[float, str]:
    """The sensor that stands out most, and the first and the last if there is room."""
    odd = int(np.abs(values - np.median(values)).argmax())
    ends = [end for end in (0, len(names) - 1) if abs(end - odd) > _APART * len(names)]
    return {index: shortened(label(names[index]), _LONGEST_NAME) for index in (odd, *ends)}
