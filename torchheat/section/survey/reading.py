"""What reads cavities off a record's pictures."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from torchheat.batch import Batch
from torchheat.section.forward.model import Model
from torchheat.section.survey.pictures import Pictures


@dataclass(frozen=True)
class Proposals(Batch):
    """Possible cavities, the likeliest first. They need not be valid.

    Attributes:
        shapes: (batch, proposal, number) star shapes in the part's frame.
        chance: (batch, proposal) that each is a cavity, from 0 to 1.
    """

    shapes: Tensor
    chance: Tensor


class Reader(Protocol):
    @property
    def name(self) -> str:
        """What a result calls this start: "general", or "specimen" if it was tuned to this one."""

    def __call__(self, model: Model, shown: Pictures) -> Proposals: ...
