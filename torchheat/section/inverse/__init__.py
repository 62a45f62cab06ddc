"""From Laguerre data to shapes."""
