"""Closed loops from strokes in any order and direction. Points are complex numbers."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from torchheat.section.geometry.polygon import arc_lengths, signed_area
from torchheat.setups.loops import as_table, span

# Of the drawing's size.
_SAME = 1e-6  # ends this close differ by rounding
_GAP = 1e-3  # loose ends this close look joined on a screen
_TWIN = 1e-4  # loops whose boxes and areas agree so well are one, drawn twice
_NEARLY_CLOSED = 0.2  # of a chain's length: ends this close were meant to meet
_ROUNDS = 3  # of pairing loose ends: a sliver between two strokes takes a second one
_NEIGHBOURS = 32  # loops of one area among which a twin is looked for; more than a part has

Edge = tuple[int, int, np.ndarray]  # the nodes at its two ends, and its points


class Break(NamedTuple):
    """Where lines fail to make a loop: a `gap` this wide, or with None a junction."""

    at: complex
    gap: float | None


def join(strokes: list[np.ndarray]) -> tuple[list[np.ndarray], list[Break]]:
    """The loops, largest first, and the breaks of what nearly is one. Other lines are left out."""
    size = span(np.concatenate(strokes))
    edges = _bridged(_edges(strokes, _SAME * size), _GAP * size) if size else []
    closed = [points[:-1] for first, last, points in edges if first == last]
    edges = [edge for edge in edges if edge[0] != edge[1]]
    breaks = []
    for group in _connected(edges):
        core = _without_tails(group)
        meeting = _meeting(core or group)
        crowded = [node for node, own in meeting.items() if len(own) > 2]
        loose = [_end(group[own[0]], node) for node, own in meeting.items() if len(own) == 1]
        if core and crowded:
            breaks.append(Break(_end(core[meeting[crowded[0]][0]], crowded[0]), None))
        elif core:
            closed.append(_walk(core, meeting))
        elif len(loose) == 2:
            gap = abs(loose[0] - loose[1])
            if gap < _NEARLY_CLOSED * sum(np.abs(np.diff(edge[2])).sum() for edge in group):
                breaks.append(Break((loose[0] + loose[1]) / 2, gap))
    return _distinct(closed, size), breaks


def _edges(strokes: list[np.ndarray], cell: float) -> list[Edge]:
    """One edge for strokes that lie on top of each other, and none for a dot."""
    nodes: dict[complex, int] = {}
    edges: dict[tuple[int, int, complex], Edge] = {}
    for points in strokes:
        along = arc_lengths(points)[:-1]
        if along[-1] > cell:
            ends = (complex(np.round(points[i] / cell)) for i in (0, -1))
            first, last = (nodes.setdefault(end, len(nodes)) for end in ends)
            middle = complex(
                np.round(np.interp(along[-1] / 2, along, points) / cell * _SAME / _GAP)
            )
            edges.setdefault((min(first, last), max(first, last), middle), (first, last, points))
    return list(edges.values())


def _bridged(edges: list[Edge], reach: float) -> list[Edge]:
    """Loose ends are joined where each is the other's nearest."""
    for _ in range(_ROUNDS):
        meeting = _meeting(edges)
        loose = [node for node, own in meeting.items() if len(own) == 1]
        if len(loose) < 2:
            break
        from scipy.spatial import KDTree

        ends = as_table(np.array([_end(edges[meeting[node][0]], node) for node in loose]))
        distance, nearest = (found[:, 1] for found in KDTree(ends).query(ends, 2))
        mutual = (nearest[nearest] == np.arange(len(loose))) & (distance <= reach)
        merged = {loose[i]: loose[nearest[i]] for i in np.flatnonzero(mutual) if nearest[i] < i}
        edges = [(merged.get(a, a), merged.get(b, b), points) for a, b, points in edges]
    return edges


def _meeting(edges: list[Edge]) -> dict[int, list[int]]:
    """The edges that end at each node."""
    meeting = defaultdict(list)
    for index, (first, last, _) in enumerate(edges):
        meeting[first].append(index)
        meeting[last].append(index)
    return meeting


def _end(edge: Edge, node: int) -> complex:
    return complex(edge[2][0 if edge[0] == node else -1])


def _connected(edges: list[Edge]) -> list[list[Edge]]:
    meeting, groups = _meeting(edges), []
    while meeting:
        found: set[int] = set()
        waiting = meeting.popitem()[1]
        while waiting:
            found.add(index := waiting.pop())
            waiting += [other for node in edges[index][:2] for other in meeting.pop(node, [])]
        groups.append([edges[index] for index in sorted(found)])
    return groups


def _without_tails(edges: list[Edge]) -> list[Edge]:
    """Without the lines that lead nowhere, such as a dimension's."""
    meeting = {node: set(own) for node, own in _meeting(edges).items()}
    loose = [node for node, own in meeting.items() if len(own) == 1]
    while loose:
        for index in list(meeting[loose.pop()]):
            for node in edges[index][:2]:
                meeting[node].discard(index)
                loose += [node] if len(meeting[node]) == 1 else []
    return [edges[index] for index in sorted(set().union(*meeting.values()))]


def _walk(edges: list[Edge], meeting: dict[int, list[int]]) -> np.ndarray:
    parts, index, node = [], 0, edges[0][0]
    for _ in edges:
        first, last, points = edges[index]
        parts.append((points if first == node else points[::-1])[:-1])
        node = last if first == node else first
        index = sum(meeting[node]) - index
    return np.concatenate(parts)


def _distinct(loops: list[np.ndarray], size: float) -> list[np.ndarray]:
    loops = [loop for loop in loops if abs(signed_area(loop)) > (_TWIN * size) ** 2]
    loops.sort(key=lambda loop: -abs(signed_area(loop)))
    marks = np.array(
        [
            [*as_table(loop).min(0), *as_table(loop).max(0), abs(signed_area(loop)) ** 0.5]
            for loop in loops
        ]
    )
    # Twins have the same area, so each is looked for only among the few loops before it.
    return [
        loop
        for i, loop in enumerate(loops)
        if not (np.abs(marks[max(0, i - _NEIGHBOURS) : i] - marks[i]).max(1) < _TWIN * size).any()
    ]
