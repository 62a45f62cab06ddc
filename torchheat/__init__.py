"""Find the cavity inside a solid from its surface temperatures.

The names below and those of `torchheat.laguerre` and `torchheat.bessel` are the public API. They
are imported at first use, so that the command line starts without torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchheat.api import reconstruct as reconstruct
    from torchheat.api.comparison import compare as compare
    from torchheat.errors import InputError as InputError
    from torchheat.geometry.distance import shape_error as shape_error
    from torchheat.geometry.outline import Outline as Outline
    from torchheat.inverse.result import Result as Result
    from torchheat.inverse.settings import Settings as Settings
    from torchheat.learned.training import train as train
    from torchheat.records.files import load_boundary as load_boundary
    from torchheat.records.files import load_record as load_record
    from torchheat.records.files import load_setup as load_setup
    from torchheat.records.heater import Heater as Heater
    from torchheat.records.record import Records as Records
    from torchheat.records.setup import Setup as Setup
    from torchheat.records.setup import Uncertainty as Uncertainty
    from torchheat.records.simulate import simulate as simulate

__version__ = "0.1.0"

_HOMES = {
    "Heater": "records.heater",
    "InputError": "errors",
    "Outline": "geometry.outline",
    "Records": "records.record",
    "Result": "inverse.result",
    "Settings": "inverse.settings",
    "Setup": "records.setup",
    "Uncertainty": "records.setup",
    "compare": "api.comparison",
    "load_boundary": "records.files",
    "load_record": "records.files",
    "load_setup": "records.files",
    "reconstruct": "api",
    "shape_error": "geometry.distance",
    "simulate": "records.simulate",
    "train": "learned.training",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torchheat' has no attribute {name!r}")
    return getattr(import_module(f"torchheat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
