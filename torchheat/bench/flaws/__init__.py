"""The flaws of a bench. A new one is a file here and a line in `FLAWS`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torchheat.bench.flaws.base import Flaw, Numbers, Run
from torchheat.bench.flaws.bend import Bend
from torchheat.bench.flaws.blur import Blur
from torchheat.bench.flaws.clock import Clock
from torchheat.bench.flaws.diffusivity import Diffusivity
from torchheat.bench.flaws.drift import Drift
from torchheat.bench.flaws.film import Film
from torchheat.bench.flaws.gain import Gain
from torchheat.bench.flaws.heater_lag import HeaterLag
from torchheat.bench.flaws.heating import Heating
from torchheat.bench.flaws.kinks import Kinks
from torchheat.bench.flaws.pattern import Pattern
from torchheat.bench.flaws.scan import Scan
from torchheat.bench.flaws.sensor_lag import SensorLag
from torchheat.bench.flaws.slip import Slip
from torchheat.bench.flaws.surface_loss import SurfaceLoss
from torchheat.bench.rig import Rig

# In the order in which a result speaks of them.
FLAWS: tuple[Flaw, ...] = (
    SensorLag(),
    HeaterLag(),
    Pattern(),
    Heating(),
    Diffusivity(),
    SurfaceLoss(),
    Film(),
    Gain(),
    Slip(),
    Clock(),
    Scan(),
    Bend(),
    Drift(),
    Blur(),
    Kinks(),
)


def drawn_flaws(run: Run, size: float, generator: np.random.Generator) -> Numbers:
    """A bench for a simulation: every flaw, at `size` times a usual one."""
    return {
        name: value * (1 if name in flaw.relative else size)
        for flaw in FLAWS
        for name, value in flaw.drawn(run, generator).items()
    }


def restored_flaws(rig: Rig, fitted: Mapping[str, Any]) -> Numbers:
    """The bench of a result's `fitted`, in the same form."""
    flaws = (flaw for flaw in FLAWS if flaw.name in fitted)
    return {name: value for flaw in flaws for name, value in flaw.restored(rig, fitted).items()}
