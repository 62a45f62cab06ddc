"""The call that trains a start. Lightning is imported only when it runs."""

import os
from typing import Any

from torchheat.learned.options import Options, target
from torchheat.modes import guarded
from torchheat.records.record import Records
from torchheat.setups.setup import Setup

# A picture costs far more to learn from than a specimen network's input, and needs far fewer.
_FINE_TUNING: dict[str, Any] = {"shapes": 10_000, "epochs": 4}


@guarded
def train(
    setup: Setup,
    like: Records,
    out: str | os.PathLike[str],
    *,
    fine_tune: bool | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Train a start for a setup, and write it to the safetensors file `out`.

    `like` is a record of the experiment; it gives the sampling times, the noise and any measured
    flux. With `fine_tune` the general network is adapted to the setup; otherwise a network for one
    cavity is trained from nothing, which is the default where `count` is 1. The other keywords are
    `shapes`, `epochs`, `patience`, `seed`, `accelerator`, `devices`, `resume` and `progress`.
    Returns the account that the file keeps: `history` holds each epoch's mean training and
    validation error.
    """
    from torchheat.learned.general.run import train_tuned
    from torchheat.learned.specimen.run import train_specimen
    from torchheat.learned.specimen.synthetic import record_source

    if fine_tune is None:
        fine_tune = isinstance(setup, Setup) and setup.count != 1
    chosen, path = Options(**(_FINE_TUNING if fine_tune else {}) | options), target(out)
    if fine_tune:
        return train_tuned(setup, like, path, chosen)
    return train_specimen(record_source(setup, like), path, chosen)
