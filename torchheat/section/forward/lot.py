"""Several specimens' forward models, for a batch whose samples belong to different ones.

Sensors and patterns are padded to the most that any member has. A padded sensor reads nothing and
a padded pattern heats nothing, so no sample's numbers depend on the others in its lot.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import placed
from torchheat.section.forward.model import Forward, Model
from torchheat.section.forward.surface import Reflection
from torchheat.section.geometry.depth import Depths
from torchheat.series.kernel import Kernel

_FAR = 1e3  # radii from the part, where the kernel is zero: the place of a padded sensor


def kind_of(model: Model) -> Hashable:
    """Models can share a lot if this is the same for all."""
    specimen, kernel = model.specimen, model.kernel
    return kernel.theta, kernel.orders, specimen.cooling is None, specimen.held


class Lot:
    """`models` are its members, all of one `kind_of`."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = tuple(models)
        self.sensors = max(model.sensors for model in models)
        self.patterns = max(model.specimen.patterns.shape[1] for model in models)
        self._stacks: dict[Hashable, list[Tensor]] = {}

    def stacked(
        self, name: Hashable, make: Callable[[Model], Sequence[Tensor]], members: Tensor
    ) -> list[Tensor]:
        """These members' rows of the tensors that `make` gives for each, padded with zeros.

        They are made once for each `name`.
        """
        if name not in self._stacks:
            made = zip(*map(make, self.models), strict=True)
            self._stacks[name] = [padded_stack(parts) for parts in made]
        return [stack.index_select(0, members) for stack in self._stacks[name]]


class Members(Forward):
    """The model of each sample in a batch. `members` is (batch,), its place in the lot."""

    def __init__(self, lot: Lot, members: Tensor, precision: torch.dtype) -> None:
        self.lot, self.members, self.sensors = lot, members, lot.sensors
        first, like = lot.models[0], members.new_empty(0, dtype=precision)

        def numbers(model: Model) -> list[Tensor]:
            own = (
                model.kernel.gamma,
                model.cooling or 0,
                model.depth.deepest,
                *model.surface_rates,
            )
            return [placed(np.array(own), like)]

        gamma, cooling, self._deepest, *rates = lot.stacked(precision, numbers, members)[0].T
        self.kernel = Kernel(gamma, first.kernel.theta, first.kernel.orders)
        self.cooling = None if first.cooling is None else cooling
        self.surface_rates = rates[0], rates[1]

    @cached_property
    def depth(self) -> Depths:
        def tables(exact: bool, like: Tensor) -> list[Tensor]:
            def make(model: Model) -> list[Tensor]:
                return [part[0] for part in model.depth.tables(exact, like)]

            return self.lot.stacked(("depth", exact, like.dtype), make, self.members)

        return Depths(tables, self._deepest)

    def sound(self, like: Tensor) -> Tensor:
        name = ("sound", like.dtype)
        return self.lot.stacked(name, lambda model: [model.sound(like)], self.members)[0]

    def reflection(self, nodes: int, like: Tensor) -> Reflection:
        # Only for the members that need this grid: a fine one is slow to make.
        own = [self.lot.models[member].reflection(nodes, like) for member in self.members.tolist()]
        sensors, orders = self.sensors, self.kernel.orders
        return Reflection(
            padded_stack([each.points for each in own], (nodes + sensors, 2), _FAR),
            torch.stack([each.mirror for each in own]),
            padded_stack([each.sensing for each in own], (orders, sensors, nodes)),
            padded_stack([each.heating for each in own], (orders, nodes, self.lot.patterns)),
            own[0].direct,
        )


def padded_stack(
    parts: Sequence[Tensor], shape: Sequence[int] | None = None, value: float = 0.0
) -> Tensor:
    """Tensors stacked, each padded at its ends to `shape`; by default to the largest."""
    shape = shape or [max(sizes) for sizes in zip(*(part.shape for part in parts), strict=True)]
    return torch.stack([padded_to(part, shape, value) for part in parts])


def padded_to(tensor: Tensor, shape: Sequence[int], value: float = 0.0) -> Tensor:
    lacking = [wanted - size for wanted, size in zip(shape, tensor.shape, strict=True)]
    ends = [end for count in reversed(lacking) for end in (0, count)]
    return pad(tensor, ends, value=value) if any(lacking) else tensor
