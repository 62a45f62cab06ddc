"""What a row of a result was found from, kept so that it can be drawn and saved later."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from torchheat.errors import InputError
from torchheat.io import load_record
from torchheat.records.record import Records


@dataclass(frozen=True, eq=False)
class Origin:
    """A result holds these by reference: no reading is copied, and a file stays on its disk.

    Attributes:
        setup: the record's `Setup`, or its `Plate`.
        source: its file; or the batch that holds it at `row`; or the error that reading it gave.
    """

    setup: Any
    source: Any
    row: int = 0

    @property
    def path(self) -> Path | None:
        return self.source if isinstance(self.source, Path) else None

    def record(self) -> Records:
        """A section's record as a batch of one. A file is read again, and may raise InputError."""
        if isinstance(self.source, InputError):
            raise InputError(*self.source.args)
        return load_record(self.path, self.setup) if self.path else self.source[self.row]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle takes this row of a batch alone, and no film that was given in memory."""
        if not isinstance(self.source, Records):
            kept = isinstance(self.source, Path | InputError)
            return Origin, (self.setup, self.source if kept else None)
        record = self.record()
        on_host: dict[str, Any] = {
            name: value.cpu() for name, value in vars(record).items() if isinstance(value, Tensor)
        }
        return Origin, (self.setup, replace(record, **on_host))
