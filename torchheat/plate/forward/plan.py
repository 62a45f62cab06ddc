"""Which images matter, and how fine a rule each needs.

A plan is held fixed while a shape is fitted, so that the prediction is smooth in the shape.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch

from torchheat.plate.slab import Image, Slab, seen_from_face
from torchheat.plate.wall import Wall, rings_for

Rules = dict[int, list[Image]]  # by the number of rings

_MOST_FINER = 2  # times the least rings, on a wall: the subtraction mends what is left near a gap
_RING_STEP = 4  # rules come in few sizes, so that their tables are shared


@dataclass(frozen=True)
class Accuracy:
    """How much work a solve may take.

    Attributes:
        reach: paths of heat that are longer than this are dropped.
        spacing: the greatest distance between a rule's nodes, over the gap to its targets.
        spare_points: more points on each line of images.
        most_rings: bounds the cost for a wall that almost touches a face or its neighbour.
    """

    reach: float
    spacing: float
    spare_points: int = 0
    most_rings: int = 64


@dataclass(frozen=True)
class Box:
    """The least and greatest x, y and z of a batch of walls.

    Attributes:
        depths, strides: of each node, and how far it lies from the next for a unit of angle.
    """

    low: np.ndarray
    high: np.ndarray
    depths: np.ndarray = field(default_factory=lambda: np.empty(0))
    strides: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def around(cls, wall: Wall) -> "Box":
        both = torch.stack([wall.nodes.points, wall.nodes.polar]).flatten(1, 2)
        points, polar = both.detach().cpu().double().numpy()
        low, high = points.min(0), points.max(0)
        around = np.linalg.norm((points - (low + high) / 2)[:, :2], axis=1)
        return cls(low, high, points[:, 2], np.maximum(np.linalg.norm(polar, axis=1), around))

    @property
    def radius(self) -> float:
        return float((self.high - self.low)[:2].max() / 2)

    def gap(self, other: "Box", image: Image = Image(1, 0.0, 1.0)) -> float:  # noqa: B008
        """The distance to an image of another box."""
        low, high = other.low.copy(), other.high.copy()
        low[2], high[2] = sorted(image.sign * z + image.offset for z in (low[2], high[2]))
        return float(np.linalg.norm(np.maximum(low - self.high, self.low - high).clip(0)))


@dataclass(frozen=True, eq=False)
class Plan:
    """Rules for each wall's field on the face, and on each wall (target, source)."""

    face: list[Rules]
    between: dict[tuple[int, int], Rules]
    loss: float


def plan_for(walls: Sequence[Wall], slab: Slab, accuracy: Accuracy) -> Plan:
    boxes = [Box.around(wall) for wall in walls]
    images = slab.images(accuracy.reach, accuracy.spare_points)
    face = Box(np.array([-math.inf, -math.inf, 0]), np.array([math.inf, math.inf, 0]))
    # Heat has come down to the wall before a path starts, and must go up after it ends.
    shallowest = min(box.low[2] for box in boxes)

    def rules(target: Box, source: int, own: list[Image], travelled: float) -> Rules:
        box, least = boxes[source], rings_for(walls[source].degree)
        found: Rules = defaultdict(list)
        for image in own:
            gap = target.gap(box, image)
            if gap + travelled < accuracy.reach + 2 * shallowest:
                crowding = box.radius / max(gap, 1e-9)
                if target is face:  # no projection smooths this layer, so each node counts
                    depth = abs(image.sign * box.depths + image.offset)
                    crowding = float((box.strides / depth).max())
                wanted = math.pi * crowding / accuracy.spacing
                most = accuracy.most_rings if target is face else _MOST_FINER * least
                rings = min(_RING_STEP * math.ceil(wanted / _RING_STEP), most)
                # Behind a pit's rim the line of images begins at once, but it is weak.
                weak = abs(image.weight) < 0.5 and target is box
                found[least if weak else max(rings, least)].append(image)
        return dict(found)

    between = {}
    for i, target in enumerate(boxes):
        for j, wall in enumerate(walls):
            closed = [(1, 0.0), (-1, 2 * slab.thickness)][: 1 + wall.pit] if i == j else []
            others = [image for image in images if image[:2] not in closed]
            between[i, j] = rules(target, j, others, target.low[2] + boxes[j].low[2])
    merged = seen_from_face(images)
    on_face = [rules(face, j, merged, box.low[2]) for j, box in enumerate(boxes)]
    return Plan(on_face, between, slab.loss)
