"""A setup file being read: the files that it names, and which of them a refusal is about."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from torchheat.errors import InputError
from torchheat.io.axes import Axes
from torchheat.io.setup_choices import check_choices
from torchheat.io.setup_quantities import LENGTH, unit_in_si
from torchheat.io.setup_refusals import check_keys
from torchheat.io.setup_text import beside, read_toml
from torchheat.io.wording import naming


class SetupFolder:
    """The checked `keys` of the file at `path`, and the `files` named so far."""

    def __init__(self, path: Path) -> None:
        with naming(path):
            self.keys = check_keys(read_toml(path))
            check_choices(self.keys)
        unit = self.keys.specimen.length_unit
        self.axes = Axes(unit_in_si(unit, LENGTH) if unit else None)
        self.path, self.files = path, [path]

    def named(self, name: str) -> Path:
        """A file that the setup names."""
        if (file := beside(self.path, name)) not in self.files:
            self.files.append(file)
        return file

    @contextmanager
    def blaming(self, table: str = "", /, **files: Path) -> Iterator[None]:
        """Name the file of the argument that a refusal starts with; by default the setup file."""
        try:
            yield
        except InputError as error:
            argument = str(error).partition(":")[0]
            with naming(files.get(argument, self.path)):
                raise InputError(f"{'' if argument in files else table}{error}") from None
