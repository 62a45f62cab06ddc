"""National Instruments' TDMS files: groups of channels, with their properties."""

import io
from functools import partial
from typing import Any

import numpy as np
from nptdms import TdmsFile

from torchheat.io.containers.variable import Allowance, Variable
from torchheat.io.source import undamaged


def variables(data: bytes, cells: int) -> list[Variable]:
    found, allowance = [], Allowance(cells)
    with undamaged("TDMS file"):
        file = TdmsFile.open(io.BytesIO(data))
        for group in file.groups():
            for channel in group.channels():
                allowance.enter(1)
                if not len(channel):
                    continue
                # NI-DAQmx names a channel after its terminal, as in 'cDAQ1Mod1/ai0'.
                path = "/".join(name.replace("/", " ") for name in (group.name, channel.name))
                properties = {**file.properties, **group.properties, **channel.properties}
                read = partial(_read, channel, allowance)
                text = channel.dtype.kind == "O"
                found.append(Variable(path, (len(channel),), read, properties, text))
    return found


def _read(channel: Any, allowance: Allowance) -> np.ndarray:
    """The values, with the channel's scaling applied."""
    with undamaged("TDMS file"):
        allowance.take((len(channel),), channel.dtype.itemsize)
        values = channel[:]
        if values.dtype.kind == "O":
            allowance.unpack(4 * len(values) * max(map(len, values)))
            return values.astype(str)
        return values
