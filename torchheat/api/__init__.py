"""The calls that join records, starts and the iteration."""

from torchheat.api.reconstruction import check_start, reconstruct

__all__ = ["check_start", "reconstruct"]
