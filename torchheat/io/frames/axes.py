"""Which axis of an array counts the frames."""

import re

import numpy as np

from torchheat.errors import InputError
from torchheat.io.frames.array import Array
from torchheat.setups.plate import Plate

_PLACES = {"first": 0, "last": 2}
_LABELS = ("axes", "dims", "dimensions", "dimension_labels", "_array_dimensions")
# Pixels along each other axis that stand for a slice of the array.
_SAMPLES = 16
# The lamp's switching puts a kink in the mean temperature. In noise alone the sharpest bend is
# about 5 times the median one, and on simulated films the kink is over 100 times.
_KINK = 20


def frame_axis(array: Array, plate: Plate, *, frames: int | None, usual: int) -> int:
    """By the setup, the number of times, the array's labels or, failing those, its values.

    Args:
        frames: how many times the file holds, if any.
        usual: where the format's users put the frames.
    """
    fitting = [axis for axis in range(3) if frames in (None, array.shape[axis])]
    if not fitting:
        raise InputError(f"there are {frames} times for an array of shape {array.shape}")
    if plate.record.frame_axis:
        stated = _PLACES[plate.record.frame_axis]
        if stated not in fitting:
            raise InputError(
                f"frame_axis says that there are {array.shape[stated]} frames, but there are "
                f"{frames} times"
            )
        return stated
    if len(fitting) == 1:
        return fitting[0]
    if (labelled := _labelled(array)) in fitting:
        return labelled
    for axis in sorted(fitting, key=lambda axis: (axis != usual, axis == 1)):
        if _has_kink(array, axis):
            return axis
    raise InputError(
        f"no axis of the array of shape {array.shape} shows the heating start, so the frames may "
        'come first or last; say which, as frame_axis = "first" under [record]'
    )


def _labelled(array: Array) -> int:
    for key, value in array.attributes.items():
        if key.casefold() in _LABELS:
            words = re.findall(r"[a-z_]+", str(value).casefold())
            words = list(words[0]) if len(words) == 1 else words  # as in "TYX"
            timed = [bool(re.fullmatch(r"t|times?|frames?", word)) for word in words]
            if len(timed) == 3 and sum(timed) == 1:
                return timed.index(True)
    return -1


def _has_kink(array: Array, axis: int) -> bool:
    index = [slice(None, None, max(1, length // _SAMPLES)) for length in array.shape]
    index[axis] = slice(None)
    sample = np.moveaxis(array.read(tuple(index)), axis, 0).reshape(array.shape[axis], -1)
    # The mean of the middle half is blind to dead pixels, and finer than the readings' steps.
    ordered = np.sort(sample.astype(float), axis=1)
    quarter = ordered.shape[1] // 4
    with np.errstate(invalid="ignore"):
        bends = abs(np.diff(ordered[:, quarter : ordered.shape[1] - quarter].mean(axis=1), 2))
    bends = bends[np.isfinite(bends)]
    return len(bends) > 0 and bool(bends.max() > _KINK * np.median(bends))
