"""The learned start for Cauchy data."""

import os

from torch import Tensor

from torchheat.batch import median
from torchheat.laguerre.part import Part, model_of
from torchheat.learned.identity import Identity
from torchheat.learned.specimen.guess import guessed
from torchheat.learned.start import fitting
from torchheat.records.data import Data


def cauchy_guess(part: Part, data: Data, path: str | os.PathLike[str] | None) -> Tensor | None:
    """None if no shipped network fits: the general one reads records in time only."""
    model, held = model_of(part), median(data.temperature, 0).cpu().numpy()
    identity = Identity.of("cauchy", model.specimen, model.kernel, held)
    found = fitting(path, lambda _: identity, "make one with `torchheat.laguerre.train`")
    return None if found is None else guessed(*found, model, data)
