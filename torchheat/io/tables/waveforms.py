"""The times of arrays that have a start and a step in place of an array of times."""

from collections.abc import Sequence

import numpy as np

from torchheat.errors import InputError
from torchheat.io.containers.variable import Variable
from torchheat.io.tables.header import key
from torchheat.io.tables.steps import stated_step
from torchheat.io.tables.units import unit_of
from torchheat.io.tables.wanted import Wanted
from torchheat.io.wording import NotFound, quoted

_FIRST_DATE = np.datetime64("1971")  # LabVIEW writes 1904 or 1970 for a start that it does not know


def waveform_times(
    arrays: Sequence[Variable], wanted: Wanted, notes: list[str]
) -> tuple[list[np.ndarray], bool]:
    """Each array's times from its start and its step, and whether their zero is arbitrary."""
    starts = [array.attributes.get("wf_start_time") for array in arrays]
    dates = [s for s in starts if isinstance(s, np.datetime64) and s > _FIRST_DATE]
    times, offsets = [], []
    for array, start in zip(arrays, starts, strict=True):
        numbers = {
            key(n): float(v)
            for n, v in array.attributes.items()
            if isinstance(v, int | float | np.integer | np.floating)
        }
        unit = str(array.attributes.get("wf_xunit_string", ""))
        scale = unit_of(unit, "time", column=array.path).scale
        step = numbers.get("wf increment", 0) * scale
        if not 0 < step < np.inf:
            stated = stated_step(f"{name}: {value}" for name, value in array.attributes.items())
            if wanted.options.time or not (
                step := wanted.options.step or (stated[0] if stated else 0)
            ):
                advice = (
                    "set `time` in [record] to its name, or `step` to the seconds between readings"
                )
                raise NotFound(f"no array for {quoted(wanted.options.time or 'time')}", advice)
            notes.append(f"With no times, readings were taken to be {step:g} s apart.")
        offsets.append(numbers.get("wf start offset", numbers.get("t0", 0)) * scale)
        late = (start - min(dates)) / np.timedelta64(1, "s") if len(dates) == len(arrays) else 0
        times.append(late + offsets[-1] + step * np.arange(max(array.shape)))
    if not np.isfinite(offsets).all():
        raise InputError("a waveform's start is not a finite number")
    # Only a start before zero shows that the zero was chosen.
    return times, min(offsets) >= 0
