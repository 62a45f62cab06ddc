"""The pictures of a training run and of a comparison of starts."""

from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter, ScalarFormatter

from torchheat.report.figures import SERIES, new_figure, png

_STYLES = {
    "circle": (SERIES[0], "-", 3.0),
    "general": (SERIES[3], ":", 2.0),
    "learned": (SERIES[1], "--", 1.5),
    "network": (SERIES[2], "-", 1.5),
}
_LEAST_ERROR = 1e-3  # a logarithmic axis cannot show a sound part's error of 0
_BARS = 0.8  # of the room between two cases


def method_name(row: dict[str, Any]) -> str:
    if row["method"] == "circle":
        return "circle start"
    if row["start"] == "circle":
        return "learned start, fallen back to circles"
    return f"{row['start']} network {'alone' if row['method'] == 'network' else '+ iteration'}"


def loss_curves(history: list[list[float]]) -> bytes:
    with new_figure(6, 3.6) as figure:
        figure.set_layout_engine("constrained")
        axes = figure.add_subplot(xlabel="epoch", ylabel="mean radial error, %", yscale="log")
        for values, name, colour in zip(
            np.array(history).T, ("training", "validation"), SERIES, strict=False
        ):
            axes.plot(np.arange(len(values)) + 1, 100 * values, ".-", color=colour, label=name)
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=ScalarFormatter())
        axes.set_title("Simulated cavities, over the range of noise levels")
        axes.legend()
        return png(figure)


def by_case(rows: list[dict[str, Any]]) -> dict[tuple[str, float], list[dict[str, Any]]]:
    """A comparison's rows by family and noise, each with its methods in one order."""
    cases: dict[tuple[str, float], list[dict[str, Any]]] = {}
    for row in rows:
        cases.setdefault((row["family"], row["noise"]), []).append(row)
    order = list(_STYLES)
    return {
        key: sorted(own, key=lambda row: order.index(row["method"])) for key, own in cases.items()
    }


def error_curves(rows: list[dict[str, Any]]) -> bytes:
    """For each family and noise level, the share of simulated parts within an error."""
    with new_figure(11, 6) as figure:
        figure.set_layout_engine("constrained")
        grid = figure.subplots(2, 3, sharex=True, sharey=True)
        for axes, ((family, noise), own) in zip(grid.flat, by_case(rows).items(), strict=True):
            for row in own:
                colour, dashes, width = _STYLES[row["method"]]
                errors = 100 * np.maximum(row["errors"], _LEAST_ERROR)
                axes.ecdf(
                    errors,
                    color=colour,
                    linestyle=dashes,
                    linewidth=width,
                    label=method_name(row),
                )
            axes.set(title=f"{family} family, {noise:.2g} K noise", xscale="log")
            axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        figure.supxlabel("shape error, %")
        figure.supylabel("share of simulated parts within it")
        grid[0, 0].legend(loc="upper left")
        return png(figure)


def cost_bars(rows: list[dict[str, Any]], shapes: int) -> bytes:
    cases = by_case(rows)
    fits = [row for row in next(iter(cases.values())) if row["method"] != "network"]
    with new_figure(11, 3.8) as figure:
        figure.set_layout_engine("constrained")
        panels = (
            ("forward_solves", 1, "Forward solves a part"),
            ("seconds", 1000 / shapes, "Milliseconds a part"),
        )
        for axes, (key, factor, title) in zip(figure.subplots(1, 2), panels, strict=True):
            for index, first in enumerate(fits):
                method, width = first["method"], _BARS / len(fits)
                heights = [factor * row[key] for row in rows if row["method"] == method]
                places = np.arange(len(cases)) + (index + 0.5) * width - _BARS / 2
                bars = axes.bar(
                    places,
                    heights,
                    0.95 * width,
                    color=_STYLES[method][0],
                    label=method_name(first),
                )
                axes.bar_label(bars, fmt="%.3g", fontsize="x-small")
            axes.set_xticks(
                range(len(cases)), [f"{family}\n{noise:.2g} K" for family, noise in cases]
            )
            axes.set_title(title)
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(fits)
        )
        return png(figure)
