"""Numbers in a frame's text that are not pixels: rulers along its edges, and cut decimals."""

import numpy as np

from torchheat.io.frames import limits

# A ruler's steps differ by less than this share, even where its positions are rounded.
_EVEN = 0.3
# Cells that differ from their neighbours this many times more than from the next but one are not
# neighbouring pixels. A detector's odd and even columns differ by about their noise.
_UNLIKE = 10


def without_rulers(values: np.ndarray) -> np.ndarray:
    """Drop a first row and a first column that give the pixels' numbers or positions."""
    if min(values.shape) <= limits.LEAST_SIDE:
        return values
    top, left = (int(is_ruler(side[0, 1:], side[1, 1:])) for side in (values, values.T))
    return values[top:, left:]


def is_ruler(line: np.ndarray, beside: np.ndarray) -> bool:
    """Whether a line rises or falls in even steps, and the line beside it does not."""
    return len(line) >= limits.LEAST_SIDE and _even(line) and not _even(beside)


def _even(line: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(line)
        return bool((abs(steps - steps.mean()) < _EVEN * abs(steps.mean())).all())


def rejoined(values: np.ndarray, line: bytes) -> np.ndarray:
    """Undo the cuts of 25,93,26,02: some programs part decimal commas with commas."""
    cells = line.strip(b",").split(b",")
    widths = {len(cell) for cell in cells[1::2]}
    if values.shape[1] % 2 or len(widths) > 1 or min(values.shape) < limits.LEAST_SIDE:
        return values
    whole, part = values[:, ::2], values[:, 1::2]
    # Neighbouring pixels are alike, whereas degrees and their decimals have nothing in common.
    if not abs(whole - part).mean() > _UNLIKE * abs(np.diff(whole)).mean():
        return values
    return whole + np.copysign(part, whole) / 10 ** widths.pop()
