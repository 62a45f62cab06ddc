"""The iteration that Gauss-Newton and the paper's scheme share.

Every sample has its own step length, count and end, and leaves the batch when it ends. The host
waits for the device once a round, to learn who has ended and at which level to solve the others.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheat.batch import Batch, placed

_SHORTEST = 1e-3  # the share of a step below which cutting it further is pointless


@dataclass(frozen=True)
class Linear(Batch):
    """The least-squares problem at a point.

    Attributes:
        gram: (batch, unknown + 1, unknown + 1) AᵀA for A = [Jacobian, residual].
        residual: (batch, order, sensor) model minus data.
        barrier: like `gram`, for the prior against thin walls.
    """

    gram: Tensor
    residual: Tensor
    barrier: Tensor

    @property
    def cost(self) -> Tensor:
        return self.gram[:, -1, -1]

    def cost_after(self, step: Tensor) -> Tensor:
        vector = pad(step, (0, 1), value=1)[..., None]
        return (vector.mT @ self.gram @ vector)[:, 0, 0].clamp_min(0)


@dataclass(frozen=True)
class Proposal(Batch):
    """A step from a point.

    Attributes:
        step: (batch, unknown).
        size: (batch,) its length over that at which the iteration has converged.
        move: (batch,) how far the whole step would move the walls, relative to their radius.
        expected: (batch,) the cost that the linearisation predicts after it.
        precision: (batch, unknown) the prior's, under which the step was computed.
        temper: (batch,) the divisor of the cost under which it was computed.
    """

    step: Tensor
    size: Tensor
    move: Tensor
    expected: Tensor
    precision: Tensor
    temper: Tensor


@dataclass(frozen=True)
class Progress(Batch):
    """Where each sample stands.

    Attributes:
        row: its place in the whole batch.
        point: (batch, unknown) the last accepted point.
        level: (batch, 2) the level at which that point was solved.
        fraction: the share of the proposed step to try next.
        solves: forward solves spent.
        steps: points accepted, the start among them.
        settled: it has converged, or no shorter step helps.
    """

    row: Tensor
    point: Tensor
    level: Tensor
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
    most_solves: int
    shrink: float  # the factor on a step that failed; 0 ends the sample there

    def blank(self, start: Tensor) -> tuple[Linear, Proposal]:
        """The state before the first solve, with a zero step."""

    def level(self, trial: Tensor, state: State) -> Tensor:
        """(batch, 2) where to solve each trial point; zeros for an invalid one."""

    def linearise(self, trial: Tensor, rows: Tensor, levels: np.ndarray) -> Linear: ...

    def propose(self, progress: Progress, linear: Linear, old: State) -> Proposal:
        """The next step from each trial point, should it be accepted."""

    def improves(self, new: State, old: State) -> Tensor:
        """Whether to accept each trial point."""


def blank_state(
    start: Tensor, readings: tuple[int, ...], expected: Tensor, precision: torch.dtype
) -> tuple[Linear, Proposal]:
    """No linearisation and a zero step, after which the cost should be about `expected`."""
    batch, unknowns = start.shape
    gram = start.new_zeros(batch, unknowns + 1, unknowns + 1)
    linear = Linear(gram, start.new_zeros(batch, *readings, dtype=precision), gram.to(precision))
    step, far = torch.zeros_like(start), torch.full_like(expected, torch.inf)
    return linear, Proposal(step, far, far, expected, step + 1, torch.ones_like(far))


def iterate(scheme: Scheme, start: Tensor) -> State:
    """Run every row of `start` to its end. A last small step is taken without being solved."""
    zero = torch.zeros(len(start), dtype=torch.long, device=start.device)
    row, whole = torch.arange(len(start), device=start.device), start.new_ones(len(start))
    progress = Progress(row, start, zero[:, None].repeat(1, 2), whole, zero, zero, zero > 0)
    state, ended = State(progress, *scheme.blank(start)), []
    while True:
        progress = state.progress
        trial = progress.point + progress.fraction[:, None] * state.proposal.step
        level = scheme.level(trial, state)
        stuck = progress.fraction < _SHORTEST
        done = progress.settled | stuck | (progress.solves >= scheme.most_solves)
        host = torch.where(done[:, None], -1, level).cpu().numpy()
        going = host[:, 0] >= 0
        if not going.all():
            taken = progress.settled & (level[:, 0] > 0)
            last = replace(
                progress,
                point=torch.where(taken[:, None], trial, progress.point),
                fraction=progress.fraction * taken,
                settled=progress.settled | stuck,
            )
            ended.append(replace(state, progress=last)[_rows(~going, start)])
            if not going.any():
                return _joined(ended)
            rows = _rows(going, start)
            state, trial, level, host = state[rows], trial[rows], level[rows], host[going]
        state = _advance(scheme, state, trial, level, host)


def _advance(scheme: Scheme, old: State, trial: Tensor, level: Tensor, host: np.ndarray) -> State:
    """Solve the valid trial points, and accept each or shorten its step."""
    linear, valid = old.linear, level[:, 0] > 0
    if host.all():
        linear = scheme.linearise(trial, old.progress.row, host)
    elif host.any():
        rows, linear = _rows(host[:, 0] > 0, trial), linear.map(torch.clone)
        linear[rows] = scheme.linearise(trial[rows], old.progress.row[rows], host[host[:, 0] > 0])
    stay = replace(
        old.progress,
        solves=old.progress.solves + valid,
        fraction=old.progress.fraction * scheme.shrink,
    )
    longer = (4 * old.progress.fraction).clamp_max(1)
    go = replace(stay, point=trial, level=level, fraction=longer, steps=stay.steps + 1)
    new = State(go, linear, scheme.propose(go, linear, old))
    accepted = valid & linear.cost.isfinite() & ((stay.steps == 0) | scheme.improves(new, old))
    progress, proposal = go.where(accepted, stay), new.proposal.where(accepted, old.proposal)
    settled = proposal.size * torch.where(accepted, 1, 4 * progress.fraction) < 1
    return State(replace(progress, settled=settled), linear.where(accepted, old.linear), proposal)


def _joined(states: list[State]) -> State:
    progress = Progress.join([state.progress for state in states])
    linear = Linear.join([state.linear for state in states])
    proposal = Proposal.join([state.proposal for state in states])
    return State(progress, linear, proposal)[progress.row.argsort()]


def _rows(mask: np.ndarray, like: Tensor) -> Tensor:
    return placed(np.flatnonzero(mask), like)
