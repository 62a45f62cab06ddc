"""Setups and temperature logs, and their transform to Laguerre data."""
