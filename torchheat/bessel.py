"""Modified Bessel functions of tensors with x > 0: I0, I1, K0, K1, and e^−x I and e^x K."""

from torchheat.series.bessel import i0, i0e, i1, i1e, k0, k0e, k1, k1e

__all__ = ["i0", "i0e", "i1", "i1e", "k0", "k0e", "k1", "k1e"]
