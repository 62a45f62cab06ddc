"""Films as cameras and their programs save them, read in pieces.

`formats` lists the kinds of file. Each opens as a `Reel`, and so does a `folder` of them with a
frame each. Text goes through `block` and `matrix`, and binary arrays through `stack`.
"""

from torchheat.io.frames.finding import film_files, find_films
from torchheat.io.frames.reading import load_film, read_film, watching

__all__ = ["film_files", "find_films", "load_film", "read_film", "watching"]
