"""A network for one specimen and one cavity, which reads the sensors themselves."""
