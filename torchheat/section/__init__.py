"""Two dimensions: outlines and walls, the forward model, and the search for cavities."""
