"""What the transform of a log needs to know of its experiment."""

from typing import Protocol

import numpy as np

from torchheat.records.window import Window


class Drive(Protocol):
    """`bench.rig.Rig` is one, and says what each member means."""

    @property
    def heated(self) -> bool: ...

    @property
    def cornered(self) -> bool: ...

    @property
    def along(self) -> np.ndarray: ...

    @property
    def resistance(self) -> float: ...

    @property
    def diffusion_time(self) -> float: ...

    def kinks(self, elapsed: np.ndarray) -> np.ndarray: ...

    def series(self, window: Window) -> tuple[np.ndarray, np.ndarray]: ...
