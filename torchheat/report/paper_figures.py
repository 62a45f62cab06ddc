"""The paper's figures, redrawn with both methods."""

import numpy as np
from torch import Tensor

from torchheat.laguerre.examples import EXAMPLES
from torchheat.laguerre.trials import DRAWS, Trial
from torchheat.report.figures import INK, METAL, MUTED, SERIES, new_figure, png

_LOOKS = {
    None: ("Gauss-Newton", SERIES[0]),
    "all": ("paper's scheme, all orders", SERIES[2]),
    "final": ("paper's scheme, final order", SERIES[3]),
}


def _closed(curve: Tensor) -> np.ndarray:
    return np.r_[curve.numpy(), curve[:1].numpy()].T


def example_figure(number: int, trials: list[Trial]) -> bytes:
    """Exact data on the left; on the right, each method's noisy draw with the median error."""
    example = EXAMPLES[number]
    with new_figure(10, 6.4) as figure:
        figure.subplots_adjust(0.06, 0.21, 0.98, 0.89, wspace=0.15)
        figure.suptitle(f"Example {number}: {example.name} (simulated data)")
        for axes, noisy in zip(figure.subplots(1, 2), (False, True), strict=True):
            own = [
                trial for trial in trials if trial.example == number and bool(trial.noise) == noisy
            ]
            axes.fill(*_closed(example.part.surface), facecolor=METAL, edgecolor=MUTED)
            axes.fill(*_closed(example.cavity[0]), facecolor="white")
            for trial in reversed(own):
                name, colour = _LOOKS[trial.system]
                text = f"{name}: {100 * trial.row()['radial_error']:.2g} %"
                axes.plot(
                    *_closed(trial.typical.boundary[0, 0]), color=colour, linewidth=1.8, label=text
                )
            axes.plot(
                *_closed(example.cavity[0]), ":", color=INK, linewidth=1.4, label="true cavity"
            )
            title = (
                f"{100 * own[0].noise:g} % noise, median of {DRAWS} draws"
                if noisy
                else "Exact data"
            )
            axes.set(aspect="equal", title=title)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.06), reverse=True)
        return png(figure)
