"""The one exception that torchheat raises for input it cannot use."""


class InputError(ValueError):
    """A file, setup or argument that cannot be used. The message is one line naming the cause."""
