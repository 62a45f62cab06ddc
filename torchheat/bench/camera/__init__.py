"""All between a plate and its film: the lamp, the clock, the pixels and their noise."""
