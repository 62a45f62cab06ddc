"""The flaws of a bench. A new one is a file here and a line in `FLAWS`."""

from torchheat.bench.flaws.base import Flaw
from torchheat.bench.flaws.bend import Bend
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
    Kinks(),
)
