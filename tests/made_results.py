"""Results built by hand, for statuses and names that no record gives on demand."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import torch

from torchheat.api.result import BOUNDARY_POINTS, refused
from torchheat.report.entries import entries
from torchheat.report.picture import picture
from torchheat.report.traces import Traces


def circle(radius, count, centre=(0.0, 0.0)):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius * np.column_stack([np.cos(angle), np.sin(angle)]) + centre


def made_setup(names=("A", "B", "C", "D", "E", "F")):
    return SimpleNamespace(
        outline=SimpleNamespace(points=circle(0.05, 200)),
        sensors=circle(0.05, len(names)),
        sensor_names=names,
        uncertainty=SimpleNamespace(diffusivity=0, heating=0, sensor_gain=0),
    )


def made_result(name="part", status="converged", *, centres=((0.01, 0.0),), sensors=6, **fields):
    """A result of one record with round cavities, none if it is sound or unusable."""
    blank = refused([name], ["A message."], torch.zeros((), dtype=torch.float64))
    if status == "bad_input":
        return blank
    count = len(centres)
    hidden = math.nan if status == "no_cavity" else 0.0
    values = {
        "boundary": np.array([circle(0.01, BOUNDARY_POINTS, at) for at in centres]) + hidden,
        "sigma": np.full((count, BOUNDARY_POINTS), 4e-4),
        "area": [math.pi * 1e-4] * count,
        "area_sd": [2e-6] * count,
        "centre": centres,
        "centre_sd": [[1e-4, 2e-4]] * count,
        "min_wall": [0.04 - math.hypot(*at) for at in centres],
        "min_wall_sd": [3e-4] * count,
        "misfit": 1.02,
        "noise": 0.02,
        "depth_seen": math.inf,
        "iterations": 7,
        "used": [True] * sensors,
    }
    tensors = {key: torch.tensor(np.array(value))[None] for key, value in (values | fields).items()}
    return replace(blank, status=(status,), **tensors)


def made_entry(result, setup=None):
    (entry,) = entries(setup or made_setup(), result)
    return entry | {"source": f"{entry['record']}.csv", "boundary": None, "picture": None}


def made_picture(result, setup=None):
    setup = setup or made_setup()
    time = np.linspace(0, 300, 600)
    fitted = np.outer(time * np.exp(-time / 60) / 3, 1 + 5 * setup.sensors[:, 0])
    measured = fitted + np.random.default_rng(0).normal(0, 0.02, fitted.shape)
    return picture(
        made_entry(result, setup),
        outline=setup.outline.points,
        sensors=setup.sensors,
        sensor_names=setup.sensor_names,
        boundary=result.boundary[0].numpy(),
        sigma=result.sigma[0].numpy(),
        traces=Traces(time, measured, fitted),
    )
