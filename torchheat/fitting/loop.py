"""The iteration that all schemes share.

Every sample has its own step length, count and end, and leaves the batch when it ends. The host
waits for the device once a round, to learn who has ended and how finely to solve the others.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import Batch, placed
from torchheat.fitting.linear import Linear

_SHORTEST = 1e-3  # the share of a step below which cutting it further is pointless
_REGROWTH = 4.0  # undoes two halvings after a step that worked, so one bad patch costs little


@dataclass(frozen=True)
class Proposal(Batch):
    """A step from a point.

    Attributes:
        step: (batch, unknown).
        size: (batch,) its length over that at which the iteration has converged.
        move: (batch,) how far the whole step would move things, as the model measures it.
        expected: (batch,) the cost that the linearisation predicts after it.
        precision: (batch, unknown) the prior's, under which the step was computed.
        discount: (batch,) the divisor of the cost under which it was computed.
    """

    step: Tensor
    size: Tensor
    move: Tensor
    expected: Tensor
    precision: Tensor
    discount: Tensor

    @classmethod
    def blank(cls, start: Tensor, expected: Tensor) -> "Proposal":
        """A zero step, after which the cost should be about `expected`."""
        step, far = torch.zeros_like(start), torch.full_like(expected, torch.inf)
        return cls(step, far, far, expected, step + 1, torch.ones_like(far))


@dataclass(frozen=True)
class Progress(Batch):
    """Where each sample stands.

    Attributes:
        row: its place in the whole batch.
        point: (batch, unknown) the last accepted point.
        resolution: (batch, ...) how finely that point was solved.
        fraction: the share of the proposed step to try next.
        solves: forward solves spent.
        steps: points accepted, the start among them.
        settled: it has converged, or no shorter step helps.
    """

    row: Tensor
    point: Tensor
    resolution: Tensor
    fraction: Tensor
    solves: Tensor
    steps: Tensor
    settled: Tensor


@dataclass(frozen=True)
class State:
    progress: Progress
    linear: Linear
    proposal: Proposal

    def __getitem__(self, rows: Tensor) -> "State":
        return State(self.progress[rows], self.linear[rows], self.proposal[rows])


class Scheme(Protocol):
    most_solves: Tensor | int  # or (batch,), one for each sample
    shrink: float  # the factor on a step that failed; 0 ends the sample there

    def blank(self, start: Tensor) -> tuple[Linear, Proposal]:
        """The state before the first solve, with a zero step."""

    def resolution(self, trial: Tensor, state: State) -> Tensor:
        """(batch, ...) how finely to solve each trial point; zeros for an invalid one."""

    def linearise(self, trial: Tensor, rows: Tensor, resolutions: np.ndarray) -> Linear: ...

    def propose(self, progress: Progress, linear: Linear, old: State) -> Proposal:
        """The next step from each trial point, should it be accepted."""

    def improves(self, new: State, old: State) -> Tensor:
        """Whether to accept each trial point."""


def iterate(scheme: Scheme, start: Tensor) -> State:
    """Run every row of `start` to its end. A last small step is taken without being solved."""
    zero = torch.zeros(len(start), dtype=torch.long, device=start.device)
    row, whole = torch.arange(len(start), device=start.device), start.new_ones(len(start))
    progress = Progress(row, start, zero[:, None], whole, zero, zero, zero > 0)
    state = State(progress, *scheme.blank(start))
    ended: list[State] = []
    while True:
        progress = state.progress
        trial = torch.addcmul(progress.point, progress.fraction[:, None], state.proposal.step)
        resolution = scheme.resolution(trial, state)
        stuck = progress.fraction < _SHORTEST
        most = scheme.most_solves
        spent = progress.solves >= (most[progress.row] if isinstance(most, Tensor) else most)
        done = progress.settled | stuck | spent
        host = resolution.masked_fill(done[:, None], -1).cpu().numpy()
        going = host[:, 0] >= 0
        if not going.all():
            taken = progress.settled & (resolution[:, 0] > 0)
            last = replace(
                progress,
                point=torch.where(taken[:, None], trial, progress.point),
                fraction=progress.fraction * taken,
                settled=progress.settled | stuck,
            )
            if not going.any():
                return _joined([*ended, replace(state, progress=last)])
            ended.append(replace(state, progress=last)[_rows(~going, start)])
            rows, host = _rows(going, start), host[going]
            state, trial, resolution = state[rows], trial[rows], resolution[rows]
        state = _advance(scheme, state, trial, resolution, host)


def _advance(
    scheme: Scheme, old: State, trial: Tensor, resolution: Tensor, host: np.ndarray
) -> State:
    """Solve the valid trial points, and accept each or shorten its step."""
    linear, valid, solvable = old.linear, resolution[:, 0] > 0, host[:, 0] > 0
    if solvable.all():
        linear = scheme.linearise(trial, old.progress.row, host)
    elif solvable.any():
        rows = _rows(solvable, trial)
        linear = linear.map(lambda value: value.clone(memory_format=torch.contiguous_format))
        linear[rows] = scheme.linearise(trial[rows], old.progress.row[rows], host[solvable])
    stay = replace(
        old.progress,
        solves=old.progress.solves + valid,
        fraction=old.progress.fraction * scheme.shrink,
    )
    longer = (_REGROWTH * old.progress.fraction).clamp_max(1)
    go = replace(stay, point=trial, resolution=resolution, fraction=longer, steps=stay.steps + 1)
    new = State(go, linear, scheme.propose(go, linear, old))
    accepted = valid & (linear.cost < torch.inf) & ((stay.steps == 0) | scheme.improves(new, old))
    progress, proposal = go.where(accepted, stay), new.proposal.where(accepted, old.proposal)
    settled = proposal.size * torch.where(accepted, 1, _REGROWTH * progress.fraction) < 1
    return State(replace(progress, settled=settled), linear.where(accepted, old.linear), proposal)


def _joined(states: list[State]) -> State:
    if len(states) == 1:
        return states[0]
    progress = Progress.join([state.progress for state in states])
    linear = Linear.join([state.linear for state in states])
    proposal = Proposal.join([state.proposal for state in states])
    return State(progress, linear, proposal)[progress.row.argsort()]


def _rows(mask: np.ndarray, like: Tensor) -> Tensor:
    return placed(np.flatnonzero(mask), like)
