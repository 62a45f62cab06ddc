"""Write the walk-through's drawing, sensor table and two simulated logs, beside this script."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import torch
from ezdxf.addons import r12writer

import torchheat

HERE = Path(__file__).parent
# In mm, with the bulge of the edge that follows: a block with one chamfer and one round corner.
CORNERS = [(0, 0, 0), (80, 0, 0), (90, 10, 0), (90, 60, 0), (20, 60, np.tan(np.pi / 8)), (0, 40, 0)]
CENTRE, RADIUS = (50, 30), 14
SENSORS = [
    *((x, 0) for x in (10, 25, 40, 55, 70)),
    *((90, y) for y in (17, 34, 51)),
    *((x, 60) for x in (78, 63, 48, 33)),
    *((14.8, 59.3), (2.7, 50), (0, 30), (0, 12)),
]
DRIFTS = {"insert-1": (0.2, -0.1), "insert-2": (2.0, 6.0)}  # of the channel, in mm

with r12writer(HERE / "insert.dxf") as drawing:
    drawing.add_polyline_2d(CORNERS, format="xyb", closed=True)
    drawing.add_circle(CENTRE, RADIUS)
header = "0\nSECTION\n2\nHEADER\n9\n$INSUNITS\n70\n4\n0\nENDSEC\n"
(HERE / "insert.dxf").write_text(header + (HERE / "insert.dxf").read_text())
rows = [f"TC{number},{x},{y}\n" for number, (x, y) in enumerate(SENSORS, 1)]
(HERE / "sensors.csv").write_text("".join(["name,x [mm],y [mm]\n", *rows]))

# The steel is not quite the handbook's.
setup = replace(torchheat.load_setup(HERE / "setup.toml"), diffusivity=1.25e-5, conductivity=46.0)
(HERE / "logs").mkdir(exist_ok=True)
for seed, (name, drift) in enumerate(DRIFTS.items()):
    channel = torch.from_numpy(setup.drawn[0] + np.array(drift) / 1000)[None, None]
    record = torchheat.simulate(setup, channel, duration=150, step=1, noise=0.02, seed=seed)
    offsets = np.random.default_rng(seed).normal(21.5, 0.2, len(SENSORS))
    lines = [
        "Simulated log;bench 2",
        ";".join(["Date/Time", *setup.sensor_names, "Battery"]),
        ";".join(["", *["°C"] * len(SENSORS), "V"]),
    ]
    for second, row in enumerate(record.temperature[0].numpy() + offsets):
        stamp = datetime(2025, 3, 14, 9, 10 * seed) + timedelta(seconds=second)
        cells = [f"{value:.2f}".replace(".", ",") for value in (*row, 3.6)]
        lines.append(";".join([f"{stamp:%d.%m.%Y %H:%M:%S}", *cells]))
    (HERE / "logs" / f"{name}.csv").write_text("\n".join([*lines, ""]), "utf-8")
