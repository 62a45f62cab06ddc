"""Bessel functions, kernel series and the algebra of truncated power series."""
