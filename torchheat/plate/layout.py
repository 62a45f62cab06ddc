"""How a stage solves its defects, while they stay near the walls for which this was made."""

import math
from collections.abc import Sequence
from functools import cached_property

from torch import Tensor

from torchheat.batch import placed
from torchheat.plate.forward.plan import Box, Plan, plan_for
from torchheat.plate.sampling import Sampling
from torchheat.plate.stage import Stage
from torchheat.plate.wall import Wall

_DRIFT = 0.2  # of its cover or radius: a wall that has moved so far needs new rules and points
_APART = 0.6  # of the heat's reach: beyond this gap, defects do not feel each other
_USUAL_HARMONICS, _LEAST_WORK = 100, 0.25  # of a void at the fine stage; and any wall's overhead
_EACH_PAIR = 0.2  # of near walls, for the many small operations between them
_USUAL_PAIRS = 1e6  # of a node and a point of the face: so many cost as much as that void's solve


class Layout:
    """The parts are made on first use, since the walls may prove to be invalid."""

    def __init__(self, stage: Stage, walls: Sequence[Wall]) -> None:
        self._stage, self._walls = stage, walls
        self.degrees = [wall.degree for wall in walls]
        self.boxes = [Box.around(wall) for wall in walls]

    @cached_property
    def clusters(self) -> list[tuple[list[int], Plan]]:
        """The defects that are solved together, and each group's plan."""
        accuracy, boxes = self._stage.effort.accuracy, self.boxes
        groups: list[list[int]] = []
        for i, box in enumerate(boxes):
            near = [
                g for g in groups if min(box.gap(boxes[j]) for j in g) < _APART * accuracy.reach
            ]
            groups = [g for g in groups if g not in near] + [[*(j for g in near for j in g), i]]
        walls, slab = self._walls, self._stage.slab
        return [(g, plan_for([walls[i] for i in g], slab, accuracy)) for g in groups]

    @cached_property
    def samplings(self) -> list[Sampling]:
        scene, effort = self._stage.scene, self._stage.effort
        size, reach = tuple(scene.noise.usable.shape), effort.accuracy.reach
        return [
            Sampling.over(b, size, scene.cell, effort.spacing, reach, scene.rise)
            for b in self.boxes
        ]

    @cached_property
    def to_bins(self) -> list[Tensor]:
        """(bin, point) for each defect."""
        gain = self._stage.gain.to(self._stage.scene.rise)
        return [self._stage.bins.products(gain, s.along_y, s.along_x) for s in self.samplings]

    @cached_property
    def to_components(self) -> list[Tensor]:
        """`Response.series` for each defect."""
        response, like = self._stage.backdrop.response, self._stage.data
        return [placed(response.series(box.low[2], self._stage.orders), like) for box in self.boxes]

    @property
    def work(self) -> float:
        """About what a solve costs, over that of one void at the fine stage."""
        sizes = [wall.grid().weighted.shape[1] / _USUAL_HARMONICS for wall in self._walls]
        together = sum(sum(sizes[i] for i in members) ** 2 for members, _ in self.clusters)
        pairs = sum(
            rings**2 * (2 - self._walls[i].pit) * len(self.samplings[i].points) * sizes[i]
            for members, plan in self.clusters
            for i, rules in zip(members, plan.face, strict=True)
            for rings in rules
        )
        together += _EACH_PAIR * sum(
            len(members) * (len(members) - 1) for members, _ in self.clusters
        )
        return together + pairs / _USUAL_PAIRS + _LEAST_WORK * len(sizes)

    def suits(self, walls: Sequence[Wall]) -> bool:
        for old, new in zip(self.boxes, map(Box.around, walls), strict=True):
            sideways = max(abs(new.low - old.low)[:2].max(), abs(new.high - old.high)[:2].max())
            deeper = abs(math.log(new.low[2] / old.low[2]))
            if deeper > _DRIFT or sideways > _DRIFT * max(old.radius, 2 * old.low[2]):
                return False
        return True
