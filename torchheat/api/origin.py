"""What a row of a result was found from, kept so that it can be drawn and saved later."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchheat.io import load_record
from torchheat.records.record import Records


@dataclass(frozen=True, eq=False)
class Origin:
    """A result holds these by reference: no reading is copied, and a file stays on its disk.

    Attributes:
        setup: the record's `Setup`, or its `Plate`.
        source: its file, or the batch that holds it at `row`.
    """

    setup: Any
    source: Any
    row: int = 0

    @property
    def path(self) -> Path | None:
        return self.source if isinstance(self.source, Path) else None

    def record(self) -> Records:
        """A section's record as a batch of one. A file is read again, and may raise InputError."""
        return load_record(self.path, self.setup) if self.path else self.source[self.row]
