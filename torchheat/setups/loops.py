"""Distances to closed polygons, and what lies inside them. Points are complex numbers."""

import numpy as np

_PAIRS = 1 << 20  # of a point and an edge at a time, which bounds the memory


def as_complex(table: np.ndarray) -> np.ndarray:
    """From (..., 2) coordinates."""
    return table[..., 0] + 1j * table[..., 1]


def as_table(points: np.ndarray) -> np.ndarray:
    """To (..., 2) coordinates."""
    return np.stack([points.real, points.imag], -1)


def span(points: np.ndarray) -> float:
    """The longer side of the box around the points."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def nearest_edges(points: np.ndarray, loop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance to the loop, and the vertex that begins the nearest edge."""
    edge = np.roll(loop, -1) - loop
    inverse = np.divide(1, edge, out=np.zeros_like(edge), where=edge != 0)
    distances, indices = [], []
    for block in _blocks(points, loop):
        offset = block[:, None] - loop
        gap = np.abs(offset - (offset * inverse).real.clip(0, 1) * edge)
        distances.append(gap.min(1))
        indices.append(gap.argmin(1))
    return np.concatenate(distances), np.concatenate(indices)


def inside(points: np.ndarray, loop: np.ndarray) -> np.ndarray:
    """Whether the loop winds around each point."""
    offsets = (loop - block[:, None] for block in _blocks(points, loop))
    turns = [np.angle(np.roll(offset, -1, 1) * offset.conj()).sum(1) for offset in offsets]
    return np.abs(np.concatenate(turns)) > np.pi


def _blocks(points: np.ndarray, loop: np.ndarray) -> list[np.ndarray]:
    return np.array_split(points, min(len(points), len(points) * len(loop) // _PAIRS + 1))
