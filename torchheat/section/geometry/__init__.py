"""Outlines, cavity shapes and the distances between them."""
