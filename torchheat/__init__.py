"""Find the cavity inside a solid from its surface temperatures."""

__version__ = "0.1.0"
