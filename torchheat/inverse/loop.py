"""The iteration that Gauss-Newton and the paper's scheme share.

Every sample has its own step length, count and end, and leaves the batch when it ends. The host
waits for the device once a round, to learn who has ended and at which level to solve the others.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from torchheat.batch import Batch

_SHORTEST = 1e-3  # the share of a step below which cutting it further is pointless


@dataclass(frozen=True)
class Linear(Batch):
    """The least-squares problem at a point.

    Attributes:
        gram: (batch, unknown + 1, unknown + 1) AᵀA for A = [Jacobian, residual].
        residual: (batch, order, sensor) model minus data.
    """

    gram: Tensor
    residual: Tensor

    @property
    def cost(self) -> Tensor:
        return self.gram[:, -1, -1]


@dataclass(frozen=True)
class Proposal(Batch):
    """A step from a point.

    Attributes:
        step: (batch, unknown).
        size: (batch,) its length over that at which the iteration has converged.
        precision: (batch, unknown) the prior's, under which the step was computed.
        temper: (batch,) the divisor of the cost under which it was computed.
    """

    step: Tensor
    size: Tensor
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


class Scheme(Protocol):
    most_solves: int

    def blank(self, start: Tensor) -> tuple[Linear, Proposal]:
        """The state before the first solve, with a zero step."""

    def level(self, trial: Tensor, progress: Progress, linear: Linear) -> Tensor:
        """(batch, 2) where to solve each trial point; zeros for an invalid one."""

    def linearise(self, trial: Tensor, rows: Tensor, levels: np.ndarray) -> Linear: ...

    def improves(
        self, new: Progress, at: Linear, old: Progress, was: Linear, by: Proposal
    ) -> Tensor:
        """Whether to accept each trial point."""

    def propose(self, progress: Progress, linear: Linear, before: Linear) -> Proposal: ...


def iterate(scheme: Scheme, start: Tensor) -> tuple[Progress, Linear, Proposal]:
    """Run every row of `start` to its end. A last small step is taken without being solved."""
    count = torch.zeros(len(start), dtype=torch.long, device=start.device)
    row = torch.arange(len(start), device=start.device)
    level = count[:, None].repeat(1, 2)
    progress = Progress(row, start, level, start.new_ones(len(start)), count, count, count > 0)
    linear, proposal = scheme.blank(start)
    ended: list[tuple[Progress, Linear, Proposal]] = []
    while True:
        trial = progress.point + progress.fraction[:, None] * proposal.step
        level = scheme.level(trial, progress, linear)
        valid = level[:, 0] > 0
        stuck = progress.fraction < _SHORTEST
        done = progress.settled | stuck | (progress.solves >= scheme.most_solves)
        host = torch.where(done[:, None], -1, level).cpu().numpy()
        if (host < 0).any():
            last = torch.where((progress.settled & valid)[:, None], trial, progress.point)
            final = replace(progress, point=last, settled=progress.settled | stuck)
            rows = _rows(host[:, 0] < 0, start)
            ended.append((final[rows], linear[rows], proposal[rows]))
            if (host < 0).all():
                break
            rows, host = _rows(host[:, 0] >= 0, start), host[host[:, 0] >= 0]
            progress, linear, proposal = progress[rows], linear[rows], proposal[rows]
            trial, level, valid = trial[rows], level[rows], valid[rows]

        new = linear
        if host.all():
            new = scheme.linearise(trial, progress.row, host)
        elif host.any():
            rows, new = _rows(host[:, 0] > 0, start), linear.map(torch.clone)
            new[rows] = scheme.linearise(trial[rows], progress.row[rows], host[host[:, 0] > 0])
        progress = replace(progress, solves=progress.solves + valid)
        longer = (2 * progress.fraction).clamp_max(1)
        moved = replace(
            progress, point=trial, level=level, fraction=longer, steps=progress.steps + 1
        )
        better = (progress.steps == 0) | scheme.improves(moved, new, progress, linear, proposal)
        accepted = valid & new.cost.isfinite() & better
        progress = moved.where(accepted, replace(progress, fraction=progress.fraction / 2))
        proposal = scheme.propose(moved, new, linear).where(accepted, proposal)
        linear = new.where(accepted, linear)
        length = proposal.size * torch.where(accepted, 1, progress.fraction)
        progress = replace(progress, settled=length < 1)

    progresses, linears, proposals = zip(*ended, strict=True)
    progress = Progress.join(progresses)
    order = progress.row.argsort()
    return progress[order], Linear.join(linears)[order], Proposal.join(proposals)[order]


def _rows(mask: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(np.flatnonzero(mask)).to(like.device, non_blocking=True)
