"""Laguerre data with their noise."""

from dataclasses import dataclass

from torch import Tensor

from torchheat.batch import Batch


@dataclass(frozen=True)
class Data(Batch):
    """A batch of measurements on one specimen in one basis, or on the members of a lot.

    Where the diffusivity is fitted, the series hold more orders than the whitener: changing κ
    draws on them.

    Attributes:
        temperature: (batch, order, sensor).
        flux: (batch, order, pattern) each pattern's amplitude.
        whitener: (batch, order, order) makes one sensor's noise white, of unit variance.
        weight: (batch, sensor) a further factor for noisier sensors; 0 leaves one out.
        kink: (batch, order, sensor) the part of `temperature` that was computed from the stated
            heating, not measured. Like the next two, it is there only where flaws are fitted.
        square: (batch, order, sensor) the series of the squared rise.
        noise: (batch,) the standard deviation of one reading.
        flux_noise: (batch, order, order) a factor of the covariance of one measured flux.
        flux_doubt: (batch, order, pattern, column) further errors of the measured flux, each
            column with an unknown standard normal factor.
        temperature_doubt: (batch, order, sensor, column) the same for the temperature.
        channels: (batch, channel, sensor) the sums of sensors that `coupling` refers to.
        coupling: (batch, value, value) the Cholesky factor of their whitened covariance, once the
            flux's errors are counted.
        member: (batch,) in a lot, the place of each one's model there.
    """

    temperature: Tensor
    flux: Tensor
    whitener: Tensor
    weight: Tensor
    kink: Tensor | None = None
    square: Tensor | None = None
    noise: Tensor | None = None
    flux_noise: Tensor | None = None
    flux_doubt: Tensor | None = None
    temperature_doubt: Tensor | None = None
    channels: Tensor | None = None
    coupling: Tensor | None = None
    member: Tensor | None = None
