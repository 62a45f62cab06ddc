"""Outlines, sensor positions, patterns, histories and boundaries."""

import numpy as np
import pytest
import torch

from tests.io.file_samples import CASES, npz, refusal, workbook, write
from torchheat.io import limits, load_boundary
from torchheat.io.points import read_history, read_outline, read_pattern, read_sensors

TRIANGLE = [[0, 0], [1.27, 0], [0.0254, 0.0508]]


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n0,0\n1.27,0\n.0254,5.08e-2\n",
        "0,0\n1.27,0\n0.0254,0.0508\n",
        "0;0\n1,27;0\n0,0254;0,0508\n",
        "0,0 0,0\n1,27 0\n0,0254 0,0508\n",
        "0 0 7\n1.27 0 7\n0.0254 0.0508 7\n",
        "Point;Y [mm];X [mm];Z [mm]\n1;0;0;0\n2;0;1.270;0\n3;50,8;25,4;0\n",
        "Sketch 1\nUnits: mm\nX,Y\n0,0\n1270,0\n25.4,50.8\nEnd of export\n",
        "Position X,Position Y\nin,in\n0,0\n50,0\n1,2\n",
        "x,y\n0 cm,0 cm\n127 cm,0 cm\n2.54cm,5.08 cm\n",
        "x_mm,y_m\n0,0\n1270,0\n25.4,0.0508\n",
        workbook([["x (mm)", "y (mm)"], [0, 0], [1270, 0], [25.4, 50.8]]),
        workbook(TRIANGLE),
    ],
    ids=range(12),
)
def test_outline_forms(tmp_path, content):
    np.testing.assert_allclose(read_outline(write(tmp_path, content)), TRIANGLE, rtol=1e-14)


def test_three_decimals_of_a_millimetre_are_not_thousands(tmp_path):
    path = write(tmp_path, "x [mm];y [mm]\n49,759;4,901\n-47,847;14,514\n")
    np.testing.assert_allclose(read_outline(path), [[0.049759, 0.004901], [-0.047847, 0.014514]])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Sensor;X [mm];Y [mm]\nSüd;50;0\n007;0;50\n".encode("cp1252"), ("Süd", "007")),
        (
            "name,x,y\nДатчик верх,0.05,0\nДатчик низ,0,0.05\n".encode("cp1251"),
            ("Датчик верх", "Датчик низ"),
        ),
        ("name,x,y\nSüd é,0.05,0\nTête ü,0,0.05\n".encode() + b"# \xff\n", ("Süd é", "Tête ü")),
        ('name,x,y\n"=A, B",0.05,0\nmax,0,0.05\nmax,0,0.05\n', ("=A, B", "max")),
        ("name,x,y\n#1,0.05,0\n#gone,1,1\n#2,0,0.05\n", ("#1", "#2")),
        ("A,0.05,0\nB,0,0.05\n", ("A", "B")),
        (workbook([["name", "x", "y"], [101, 0.05, 0], [102, 0, 0.05]]), ("101", "102")),
    ],
    ids=range(7),
)
def test_sensor_forms(tmp_path, content, names):
    found, positions = read_sensors(write(tmp_path, content))
    assert found == names
    np.testing.assert_allclose(positions, [[0.05, 0], [0, 0.05]])


def test_patterns_and_histories_are_converted(tmp_path):
    pattern = read_pattern(write(tmp_path, "X [cm],Y [cm],Weight [%]\n5,0,80\n"))
    np.testing.assert_allclose(pattern, [[0.05, 0, 0.8]])
    history = read_history(write(tmp_path, "Time [min];Flux [kW/m²]\n0;20\n1,5;20\n1,5;0\n"))
    assert history.tolist() == [[0, 20000], [90, 20000], [90, 0]]


@pytest.mark.parametrize(("unit", "scale"), [("MW/m2", 1e6), ("mW/m2", 1e-3), ("W/cm²", 1e4)])
def test_flux_units(tmp_path, unit, scale):
    assert read_history(write(tmp_path, f"time,flux [{unit}]\n0,1\n"))[0, 1] == scale


def test_boundaries(tmp_path):
    truth = load_boundary(CASES / "two-channels/truth.csv")
    assert truth.shape == (2, 200, 2) and truth.dtype == torch.float64
    assert truth[0, 0].tolist() == [-0.0159, 0.008]
    alone = load_boundary(write(tmp_path, "x [cm],y [cm],sigma\n0,0,\n100,0,\n0,100,\n"))
    assert alone.tolist() == [[[0, 0], [1, 0], [0, 1]]]
    uneven = "cavity,x,y\n1,0,0\n1,1,0\n1,0,1\n2,5,5\n,6,5\n,6,6\n,5,6\n"
    assert load_boundary(write(tmp_path, uneven)).tolist() == [
        [[0, 0], [1, 0], [0, 1], [0, 1]],
        [[5, 5], [6, 5], [6, 6], [5, 6]],
    ]


REFUSED = [
    (read_outline, "x,y\n0,0\nnan,1\n", "line 3, column 'x': 'nan' is not a finite number"),
    (read_outline, "x,y\n0,0\n1,\n", "line 3, column 'y': an empty cell is not a finite number"),
    (read_outline, "x,y\n0,0\nsecond loop\n1,1\n", "line 3: expected numbers, found 'second loop'"),
    (read_outline, "x,y,z\n0,0,0\n1,1,1\n", "the third coordinate varies"),
    (read_outline, "r,phi\n1,0\n", "no header row names the columns 'x', 'y'"),
    (read_outline, "x [mm],y\n1,0\n", "column 'x [mm]' is in mm, but 'y' has no unit"),
    (read_outline, "x [px],y [px]\n1,0\n", "'px' is not a unit of length; use m, cm, mm"),
    (read_outline, "x;y\n800;0\n1.200;0\n", "line 3, column 'x': '1.200' may be 1.2 or 1200"),
    (read_outline, npz(x=[1]), "only records can be NPZ files"),
    (read_sensors, "x,y\n0,0\n", "no column for 'name'"),
    (read_sensors, "name,x,y\nA,0,0\n,1,1\n", "line 3: the sensor has no name"),
    (read_sensors, "name,x,y\nA,0,0\nA,1,1\n", "line 3: a second sensor is named 'A'"),
    (read_sensors, "name,x,y\nS1,0,0\nS2,,\n", "line 3: sensor 'S2' has no position"),
    (read_sensors, "name,x,y\n" + "A,0,0\n" * (limits.SENSORS + 1), "too large: 2,001 sensors"),
    (read_history, 'time,flux\n0,"20,000"\n', "'20,000' may be 20 or 20000"),
    (read_history, "time,flux [W]\n0,1\n", "'W' is not a unit of flux; use W/m2"),
    (load_boundary, "cavity,x,y\n2,0,0\n2,1,1\n", "cavity '2' needs at least 3 points, and has 2"),
]


@pytest.mark.parametrize(("reader", "content", "message"), REFUSED, ids=[c[2] for c in REFUSED])
def test_refusals(tmp_path, reader, content, message):
    assert message in refusal(reader, write(tmp_path, content))
