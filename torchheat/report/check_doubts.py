"""What is likely wrong in a log, judged with no fit. Each doubt is a sentence."""

from collections.abc import Iterator

import numpy as np

from torchheat.io.wording import listed
from torchheat.report.text import counted
from torchheat.setups.setup import Setup
from torchheat.setups.wording import length

_FEW_ROWS = 20  # after the heating starts: fewer cannot give the series its orders
_FEW_BEFORE = 5  # rows before it: fewer give each sensor's offset only roughly
_GAPPY = 0.2  # the share of a sensor's readings that may be missing without remark
_SLUGGISH = 0.05  # of the rise that a sensor should have: less shows that it is loose or dead
_LATE = 0.05  # of the time to a sound part's peak: sensors and heaters lag by less
# A cavity changes the first part of the rise little. Within these ratios to a sound part's, the
# cause may be a thin wall, a lag or a handbook's value.
_USUAL = (0.5, 1.55)
_EARLY = 0.1  # of the diffusion time: that first part
_FAHRENHEIT = (1.55, 2.1)  # about 1.8
_SHALLOW = 0.25  # of the part's radius: heat that gets no deeper says little of its inside

Sound = tuple[np.ndarray, np.ndarray]  # (row,) times, and the (row, sensor) rise with no cavity


def sensor_doubts(
    setup: Setup, rise: np.ma.MaskedArray, peaks: np.ndarray, sound: Sound | None
) -> tuple[np.ndarray, list[str]]:
    """A mask of the sensors that are at odds with the rest, and how."""
    expected = np.ones(len(peaks)) if sound is None else np.abs(sound[1]).max(0)
    warm = expected > _SLUGGISH * expected.max()
    share = peaks / np.where(warm, expected, np.inf)
    gappy = rise.count(0) < (1 - _GAPPY) * len(rise)
    still = ~gappy & warm & (share <= _SLUGGISH * np.median(share[warm]))
    trend = rise.mean(0).filled(0)
    usual = np.median(trend[warm])
    contrary = ~gappy & ~still & warm & (trend * usual < -(usual**2) / 2)
    said = [
        sentence.format(listed([setup.sensor_names[i] for i in np.flatnonzero(mask).tolist()]))
        for mask, sentence in (
            (gappy, "Many readings are missing from {}."),
            (still, "Dead, stuck or off the part, by how little they change: {}."),
            (contrary, "Moving against the rest, as with reversed leads: {}."),
        )
        if mask.any()
    ]
    return gappy | still | contrary, said


def timing_doubts(setup: Setup, time: np.ndarray, late: float) -> Iterator[str]:
    """`late` is how long after the stated start the rise seems to begin."""
    if (after := int((time > setup.start).sum())) < _FEW_ROWS:
        yield (
            f"It has only {counted(after, 'row')} after the heating starts at {setup.start:g} s. "
            "Check the time's unit and `on`."
        )
        return
    if (time <= setup.start + max(late, 0)).sum() < _FEW_BEFORE:
        yield "It has almost no rows before the heating, which give each sensor's offset."
    reach = (setup.diffusivity * (time[-1] - setup.start)) ** 0.5
    if setup.diffusivity * (step := np.median(np.diff(time))) > setup.outline.radius**2:
        yield f"Its rows are {step:.3g} s apart, longer than heat needs. Is the time in ms?"
    elif reach < _SHALLOW * setup.outline.radius:
        yield (
            f"By its end, heat has gone only about {length(reach, digits=2)} deep. Log for longer, "
            "or check the units of time and length."
        )


def heating_doubts(
    setup: Setup, time: np.ndarray, rise: np.ma.MaskedArray, sound: Sound, late: float, step: float
) -> Iterator[str]:
    """Whether the rise begins when it should, and at about a sound part's pace."""
    model = sound[1].mean(1)
    to_peak = sound[0][np.abs(model).argmax()] - setup.start
    if abs(late) > max(2 * step, _LATE * to_peak) and time[0] <= setup.start + late:
        yield (
            f"The heating seems to start at {setup.start + late:.4g} s, not {setup.start:g} s. "
            "Check `on` and `off`."
        )
        return
    span = min(_EARLY * setup.outline.radius**2 / setup.diffusivity, to_peak)
    rows = np.flatnonzero(time > setup.start)
    rows = rows[: max(_FEW_BEFORE, int((time[rows] <= setup.start + span).sum()))]
    expected, seen = np.interp(time[rows], sound[0], model), rise.mean(1)[rows]
    if not seen.count() or not (weight := expected[~np.ma.getmaskarray(seen)]).any():
        return
    ratio = float(seen.compressed() @ weight / (weight @ weight))
    if ratio < 0:
        yield "The temperatures move against the stated heating. Check the sign of `flux`."
    elif not _USUAL[0] <= ratio <= _USUAL[1]:
        fahrenheit = _FAHRENHEIT[0] < ratio < _FAHRENHEIT[1]
        yield (
            f"The first rise is {ratio:.2g} times a sound part's. Unless the wall is very thin, "
            "check the flux, the material and the units"
            + (': for °F, set temperature_unit = "degF" under [record].' if fahrenheit else ".")
        )
