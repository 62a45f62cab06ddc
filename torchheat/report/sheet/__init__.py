"""A picture is described once, on a `Sheet`, which makes either a PNG or a matplotlib Figure.

Matplotlib's artists take 150 ms for a record's picture, nearly all of it spent on building axes and
on laying out text. `RasterSheet` hands the same strokes straight to matplotlib's rasteriser.
"""
