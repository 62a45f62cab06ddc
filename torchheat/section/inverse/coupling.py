"""The noise of a measured flux, as it reaches the sensors through a part."""

from torch import Tensor

from torchheat.records.data import Data
from torchheat.records.whitening import with_flux_noise
from torchheat.section.forward.batches import pattern_responses
from torchheat.section.inverse.problem import Problem

_DIGITS = 8.0  # a covariance needs few, but its smallest directions must survive


def with_coupling(problem: Problem, data: Data, shapes: Tensor) -> Data:
    """The data with that noise counted, as it passes through these star shapes."""
    if data.flux_noise is None:
        return data
    transfer = pattern_responses(problem.model, shapes, _DIGITS, problem.precision)
    return with_flux_noise(problem.model.specimen.sensors, data, transfer)
