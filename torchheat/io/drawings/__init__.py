"""Drawings: a file's strokes (`dxf`, `svg`), joined into closed loops (`joining`)."""
