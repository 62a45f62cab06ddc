"""Learn a fixture's flaws once, from sound references, from ordinary parts, or from both."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from torchheat.api.sources import paired, sources_of
from torchheat.batch import rows_where, widened
from torchheat.bench import calibration as stored
from torchheat.bench.account import described
from torchheat.checks import check_device
from torchheat.errors import InputError
from torchheat.fitting.stopping import explains
from torchheat.io.bench_file import load_calibration, save_calibration
from torchheat.io.record_file import load_record
from torchheat.modes import guarded
from torchheat.records.data import Data
from torchheat.records.intake import Log, logs_of, take_in, unusable
from torchheat.records.prepare import Findings
from torchheat.records.record import Records
from torchheat.records.whitening import value_count
from torchheat.section.geometry.distance import gaps
from torchheat.section.inverse.coupling import with_coupling
from torchheat.section.inverse.fit import fit_data
from torchheat.section.inverse.joint import Member, fit_shared
from torchheat.settings import Settings
from torchheat.setups.experiment import rig_of
from torchheat.setups.problems import bench_of, problem_of
from torchheat.setups.setup import Setup

_CHUNK = 32  # records fitted at once: each has matrices of a few megabytes
_MOST_RECORDS = 500  # the fixture is long known by then, and memory grows with them
_SAME_PLACE = 1e-3  # of the part's radius: far below any sensor's slip, far above a file's digits


class Calibration(stored.Calibration):
    __doc__ = stored.Calibration.__doc__

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a bench file."""
        save_calibration(self, path)


@dataclass
class _Fitted:
    logs: list[Log]
    member: Member


@guarded
def calibrate(
    setup: Setup, records: Any = (), *, sound: Any = (), device: str | torch.device | None = None
) -> Calibration:
    """Learn the flaws that all runs in one fixture share, with their uncertainty.

    A record that the model does not explain, alone or with the others, is left out and named.

    Args:
        records: ordinary parts, in any form that `reconstruct` takes.
        sound: the same for parts that are known to have no cavity. One is worth many of the others.
    """
    if not isinstance(setup, Setup):
        raise InputError("setup: expected the Setup of a section; a camera is not calibrated")
    place = None if device is None else check_device(device)
    left_out: dict[str, str] = {}
    parts, references = (_logs(setup, given, place, left_out) for given in (records, sound))
    if not 0 < len(parts) + len(references) + len(left_out) <= _MOST_RECORDS:
        raise InputError(f"records, sound: expected 1 to {_MOST_RECORDS} records in all")
    with torch.no_grad():
        groups: list[_Fitted] = []
        for logs, known_sound in ((references, True), (parts, False)):
            for first in range(0, len(logs), _CHUNK):
                groups += _alone(setup, logs[first : first + _CHUNK], known_sound, groups, left_out)
        return _together(setup, groups, left_out)


def _logs(
    setup: Setup, given: Any, device: torch.device | None, left_out: dict[str, str]
) -> list[Log]:
    """In float64, on the host where the device has none."""
    logs: list[Log] = []
    for source in (
        [] if isinstance(given, list | tuple) and not given else sources_of(paired(setup, given))
    ):
        content = source.content
        try:
            if isinstance(content, InputError):
                raise content
            records = content if isinstance(content, Records) else load_record(content, setup)
        except InputError as error:
            left_out[source.name] = str(error)
            continue
        label = None if isinstance(content, Records) else str(content)
        for log in logs_of(setup, records, source.first, label):
            log.temperature = widened(log.temperature.to(device))
            log.flux = None if log.flux is None else log.flux.to(log.temperature)
            logs.append(log)
    return logs


def _alone(
    setup: Setup, logs: list[Log], sound: bool, earlier: list[_Fitted], left_out: dict[str, str]
) -> list[_Fitted]:
    """Each record's own fit, of those that have a good one."""
    groups, refusals = take_in(setup, logs, Settings(), flawed=True)
    left_out |= {log.label: reason for log, reason in refusals}
    found: list[_Fitted] = []
    for window, group in groups.items():
        data, findings = Data.join(group.data), Findings.join(group.findings)
        reasons = unusable(setup, findings, data.weight)
        left_out |= {log.label: why for log, why in zip(group.logs, reasons, strict=True) if why}
        usable = [row for row, reason in enumerate(reasons) if not reason]
        if not usable:
            continue
        first = next((each.member.model.problem.bench for each in [*earlier, *found]), None)
        bench = bench_of(setup, window, free=True, duration=first and first.run.duration)
        problem = problem_of(setup, window, Settings(), bench)
        data = data[usable]
        fit = fit_data(problem, data, None)[0]
        good = fit.good & ~((fit.cavities > 0) & sound)
        for row in rows_where(~good).tolist():
            left_out[group.logs[usable[row]].label] = (
                "it was given as sound, but shows a cavity"
                if fit.good[row]
                else f"the model does not explain it (misfit {fit.misfit[row]:.3g})"
            )
        for count in fit.cavities[good].unique().tolist():
            rows = rows_where(good & (fit.cavities == count))
            own = with_coupling(problem, data[rows], fit.shapes[rows, :count])
            kept = [group.logs[usable[row]] for row in rows.tolist()]
            found.append(_Fitted(kept, Member.of(problem, own, fit[rows])))
    return found


def _together(setup: Setup, groups: list[_Fitted], left_out: dict[str, str]) -> Calibration:
    """The joint fit. The worst record that it does not explain is dropped, until there is none."""
    while True:
        if not groups:
            name, reason = next(reversed(left_out.items()))
            raise InputError(f"no record could be used to calibrate; {name}: {reason}")
        bench = groups[0].member.model.problem.bench
        assert bench is not None
        names = stored.fixture_blocks(bench)
        # Copies: a record from another fixture drags the others' shapes away with it.
        joined = [replace(group.member, point=group.member.point.clone()) for group in groups]
        mean, covariance = fit_shared(joined, names)
        worst = max(_unexplained(groups, joined), key=lambda found: found[0], default=None)
        if worst is None:
            break
        misfit, group, row = worst
        left_out[group.logs.pop(row).label] = (
            f"it does not fit the same fixture as the others (misfit {misfit:.3g})"
        )
        group.member = group.member.without(row)
        groups = [group for group in groups if group.logs]
    sizes = [bench.blocks[name].size for name in names]
    values, sds = (
        {name: part.numpy() for name, part in zip(names, whole.cpu().split(sizes), strict=True)}
        for whole in (mean, covariance.diagonal().sqrt())
    )
    fitted, summary = described(bench, values, sds)
    return Calibration(
        summary=summary,
        fitted=fitted,
        records=tuple(log.name for group in groups for log in group.logs),
        left_out=left_out,
        sensor_names=tuple(setup.sensor_names),
        sensors=setup.sensors,
        outline=setup.outline.from_frame(rig_of(setup).surface),
        duration=bench.run.duration,
        values=values,
        covariance=covariance.cpu().numpy(),
    )


def _unexplained(
    groups: list[_Fitted], joined: list[Member]
) -> Iterator[tuple[float, _Fitted, int]]:
    for group, member in zip(groups, joined, strict=True):
        values = value_count(member.model.data)
        misfit = (member.cost / values).nan_to_num(torch.inf)
        for row in rows_where(~explains(misfit, values)).tolist():
            yield float(misfit[row]), group, row


def chosen_bench(bench: Any) -> Any:
    """None, "ideal" or a calibration, from what the user gave."""
    if (
        bench is None
        or isinstance(bench, stored.Calibration)
        or (isinstance(bench, str) and bench == "ideal")
    ):
        return bench
    if isinstance(bench, str | os.PathLike):
        return load_calibration(bench)
    raise InputError(f'bench: expected a Calibration, its file or "ideal", got {bench!r}')


def check_fits(bench: Any, setup: Setup) -> None:
    """Refuse a calibration that was made for other sensors or another outline."""
    if not isinstance(bench, stored.Calibration):
        return
    near, names = _SAME_PLACE * setup.outline.radius, tuple(setup.sensor_names)
    points = torch.from_numpy(bench.outline), torch.from_numpy(setup.outline.points)
    if (apart := float(gaps(*points).max())) > near:
        raise InputError(
            f"{bench.source}: it was made for another outline, up to {1000 * apart:.3g} mm from "
            "this one; calibrate with this setup"
        )
    if bench.sensor_names != names:
        odd = sorted({*names} ^ {*bench.sensor_names})
        how = f"{odd[0]} is not in both" if odd else "they are in another order"
        raise InputError(
            f"{bench.source}: it was made for other sensors ({how}); calibrate with this setup"
        )
    moved = np.linalg.norm(bench.sensors - setup.sensors, axis=1)
    if moved.max() > near:
        raise InputError(
            f"{bench.source}: it was made for other sensors ({names[moved.argmax()]} has moved by "
            f"{1000 * moved.max():.3g} mm); calibrate with this setup"
        )
    if not stored.has_sizes(bench, len(names)):
        raise InputError(
            f"{bench.source}: it is damaged: its parameters are not those of its sensors"
        )
