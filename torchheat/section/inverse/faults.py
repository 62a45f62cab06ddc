from torchheat.section.inverse.fit import from_any_start

__all__ = ["from_any_start"]
