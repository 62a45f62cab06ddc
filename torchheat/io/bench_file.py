"""A bench file: a calibration as JSON."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from torchheat import __version__
from torchheat.atomic import atomic_path
from torchheat.bench.calibration import Calibration
from torchheat.errors import InputError
from torchheat.io.wording import naming

FORMAT = 1
_MOST_BYTES = 64 * 2**20  # several times the covariance of the most sensors that get parameters
_ROUNDING = 1e-6  # of a correlation matrix's eigenvalues: what its digits may cost


def save_calibration(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    document = {
        "format": FORMAT,
        "version": __version__,
        "summary": calibration.summary,
        "records": calibration.records,
        "left_out": calibration.left_out,
        "fitted_for": {
            "sensors": dict(
                zip(calibration.sensor_names, calibration.sensors.tolist(), strict=True)
            ),
            "outline": calibration.outline.tolist(),
            "duration": calibration.duration,
        },
        "fitted": calibration.fitted,
        "parameters": [[name, value.tolist()] for name, value in calibration.values.items()],
        "covariance": [row[: i + 1] for i, row in enumerate(calibration.covariance.tolist())],
    }
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    with atomic_path(Path(path)) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    path = Path(path)
    with naming(path):
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise InputError("it is too large for a bench file")
            document = json.loads(path.read_bytes())
            if document["format"] > FORMAT:
                raise InputError(
                    f"format {document['format']} is newer than this torchheat reads ({FORMAT}); "
                    "upgrade"
                )
            return _restored(document, str(path))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError):
            raise InputError(
                "it is damaged, or is not a bench file; make one with `torchheat calibrate`"
            ) from None


def _restored(document: dict[str, Any], source: str) -> Calibration:
    """Raises ValueError for numbers that no calibration has."""
    made_for = document["fitted_for"]
    values = {str(name): np.array(value, float).ravel() for name, value in document["parameters"]}
    size = sum(map(len, values.values()))
    if [len(row) for row in document["covariance"]] != list(range(1, size + 1)):
        raise ValueError("the covariance is not that of the parameters")
    lower = np.array([row + [0] * (size - len(row)) for row in document["covariance"]], float)
    covariance = lower + np.tril(lower, -1).T
    sensors = np.array(list(made_for["sensors"].values()), float).reshape(-1, 2)
    outline, duration = (
        np.array(made_for["outline"], float).reshape(-1, 2),
        float(made_for["duration"]),
    )
    numbers = [*values.values(), covariance, sensors, outline, duration]
    if (
        not all(np.isfinite(part).all() for part in numbers)
        or min(duration, *lower.diagonal()) <= 0
    ):
        raise ValueError("a number is out of range")
    sd = np.sqrt(lower.diagonal())
    if np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0] < -_ROUNDING:
        raise ValueError("the covariance is not one")
    return Calibration(
        summary=str(document["summary"]),
        fitted=dict(document["fitted"]),
        records=tuple(document["records"]),
        left_out=dict(document["left_out"]),
        sensor_names=tuple(made_for["sensors"]),
        sensors=sensors,
        outline=outline,
        duration=duration,
        values=values,
        covariance=covariance,
        source=source,
    )
