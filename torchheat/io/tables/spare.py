"""The columns of a record that hold no sensor's readings: what heads them and what they hold."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from torchheat.io.tables.block import Heading
from torchheat.io.tables.grid import Grid
from torchheat.io.tables.headings import VAGUE, split_unit, time_rank
from torchheat.io.tables.spelling import read_number
from torchheat.io.tables.stamps import looks_stamped
from torchheat.io.tables.wanted import Wanted

# A counter is 0, 1, 2 or 1, 2, 3: seconds, or just as well the rows' numbers.
Content = Literal["stamps", "dates", "rising", "counter", "numbers", "other"]
NUMERIC = ("rising", "counter", "numbers")
_SAMPLE = 12  # rows that show what a column holds


class Spare:
    """`places` are these columns, and `sensors` has the place of each field of readings."""

    def __init__(self, grid: Grid, heading: Heading, wanted: Wanted) -> None:
        self.grid, self.heading, self.wanted = grid, heading, wanted
        self.sensors = {f: heading.columns[f].place for f in wanted.fields if f in heading.columns}
        used = set(self.sensors.values())
        self.places = [place for place in range(len(heading.levels[0])) if place not in used]
        self._contents: dict[int, Content] = {}

    def texts(self, place: int, *, bare: bool = False) -> list[str]:
        """Its headings; with `bare`, once more without their units."""
        texts = [level[place] for level in self.heading.levels if level[place]]
        return texts + [split_unit(text, "time")[0] for text in texts] * bare

    def rank(self, place: int) -> int:
        """How plainly its headings name the time; above `VAGUE` if they do not."""
        ranks = map(time_rank, self.texts(place))
        return min((rank for rank in ranks if rank is not None), default=VAGUE + 1)

    def cells(self, place: int) -> Sequence[str]:
        """Some of the column's first cells, or else some from all over it."""
        start, end = self.heading.start, len(self.grid.count)
        spread = range(start, end, max(1, (end - start) // (4 * _SAMPLE)))
        for rows in (range(start, min(end, start + _SAMPLE)), spread):
            if cells := [cell for row in rows if (cell := self.grid.cell(row, place))]:
                return cells
        return []

    def content(self, place: int) -> Content:
        if place not in self._contents:
            self._contents[place] = self._content(place)
        return self._contents[place]

    def _content(self, place: int) -> Content:
        cells = self.cells(place)
        if 2 * sum(map(looks_stamped, cells)) > len(cells):
            return "stamps" if any(re.search(r"\d:\d|\d{6}", cell) for cell in cells) else "dates"
        numbers = [n.value for n in map(read_number, cells) if n and np.isfinite(n.value)]
        if 2 * len(numbers) <= len(cells):
            return "other"
        steps = np.diff(numbers)
        if (steps == 1).all() and numbers[0] in (0, 1):
            return "counter"
        return "rising" if len(steps) and (steps > 0).all() else "numbers"
