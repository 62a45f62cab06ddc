"""Setup files, and the records that are loaded and found with a setup."""

import math
import subprocess
import sys

import numpy as np
import pytest
import torch

from tests.io.file_samples import CASES, refusal, write
from torchheat.io import find_records, load_record, load_setup

SETUP = """\
[specimen]
radius = 0.05  # Ø 100 mm
diffusivity = 1.2e-5
conductivity = 45
[sensors]
positions = "sensors.csv"
[[heater]]
flux = 2e4
"""
SENSORS = "name,X [mm],Y [mm]\nA,50.4,0\nB,0,50\nC,-50,0\n"


@pytest.fixture
def folder(tmp_path):
    write(tmp_path, SENSORS, "sensors.csv")
    return tmp_path


def load(folder, content=SETUP):
    return load_setup(write(folder, content, "setup.toml"))


@pytest.mark.parametrize("case", ["steel-bar", "measured-flux", "concrete-void"])
def test_the_cases_are_read_exactly(case):
    setup = load_setup(CASES / case / "setup.toml")
    record = load_record(CASES / case / "record.csv", setup)
    expected = np.loadtxt(CASES / case / "record.csv", delimiter=",", skiprows=1)
    parts = [record.time[:, None], record.temperature[0], *([] if setup.heaters else record.flux)]
    assert torch.equal(torch.cat(parts, dim=1), torch.from_numpy(expected))
    assert (record.names, record.stamped, record.notes) == (("record",), False, ())


def test_defaults(folder):
    setup = load(folder)
    assert (setup.wall, setup.count, setup.surface_loss) == ("fixed", 1, 0)
    assert (setup.heaters[0].on, setup.heaters[0].off) == (0, math.inf)
    assert setup.sensor_names == ("A", "B", "C")
    np.testing.assert_allclose(setup.sensors, [[0.05, 0], [0, 0.05], [-0.05, 0]], atol=1e-6)
    assert setup.files == (folder / "setup.toml", folder / "sensors.csv")


def test_every_key(folder):
    write(folder, "time [min],flux [kW/m2]\n1,2\n2,2\n", "power.csv")
    write(folder, "x,y,weight\n0.05,0,1\n0,0.05,0.5\n-0.05,0,0\n", "lamp.csv")
    content = "format = 1\n" + SETUP.replace("radius = 0.05", "size = [0.1, 0.1]\nsurface_loss = 9")
    setup = load(
        folder,
        content + 'on = 5\noff = "6.5"\n[[heater]]\nhistory = "power.csv"\npattern = "lamp.csv"\n'
        "[cavity]\nwall = 4000\ncount = 2\n"
        "[uncertainty]\ndiffusivity = 0.1\nheating = 0.2\nsensor_gain = 0.005\n",
    )
    assert (setup.wall, setup.count, setup.surface_loss, setup.start) == (4000, 2, 9, 5)
    assert setup.uncertainty.stated() == {"diffusivity": 0.1, "heating": 0.2, "sensor_gain": 0.005}
    assert setup.heaters[0].off == 6.5
    assert setup.heaters[1].history.tolist() == [[60, 2000], [120, 2000]]
    assert setup.heaters[1].pattern[:, 2].tolist() == [1, 0.5, 0]
    assert [file.name for file in setup.files[2:]] == ["power.csv", "lamp.csv"]


def test_measured_flux_has_its_own_start(folder):
    setup = load(folder, SETUP.replace("[[heater]]\nflux = 2e4", "[heating]\nstart = 12"))
    assert (setup.heaters, setup.start) == ((), 12)


def test_harmless_slips_are_accepted(folder):
    content = SETUP.replace("[[heater]]", "[heater]").replace(" = 45", "\xa0=\xa045")
    setup = load(folder, f'```toml\n{content}[cavity]\nwall = "Insulated"\n```')
    assert (setup.wall, setup.conductivity, len(setup.heaters)) == ("insulated", 45, 1)


@pytest.mark.parametrize(
    ("code", "name"),
    [("utf-8-sig", "tête"), ("utf-16", "tête"), ("cp1252", "tête"), ("cp1250", "třetí")],
)
@pytest.mark.parametrize("spelling", ['"data\\{}.csv"', '"data\\\\{}.csv"', "'.\\data\\{}.csv'"])
def test_windows_files(tmp_path, code, name, spelling):
    (tmp_path / "data").mkdir()
    write(tmp_path / "data", SENSORS, f"{name}.csv")
    content = SETUP.replace('"sensors.csv"', spelling.format(name)).replace("Ø", "°")
    setup = load(tmp_path, content.replace("\n", "\r\n").encode(code))
    assert setup.files[1] == tmp_path / "data" / f"{name}.csv"


REFUSED = [
    (
        "diffusivity",
        "difusivity",
        "unknown key 'difusivity' in [specimen]; did you mean 'diffusivity'?",
    ),
    ("flux =", "Flux =", "unknown key 'Flux' in [[heater]]; did you mean 'flux'?"),
    ("flux =", "zzz =", "in [[heater]]; its keys are flux, on, off, history, pattern"),
    ("flux =", "wall =", "unknown key 'wall' in [[heater]]; it belongs in [cavity]"),
    ("flux =", "format =", "it belongs in the first lines, above every table"),
    ("[specimen]\n", "", "unknown key 'radius'; it belongs in [specimen]"),
    ("[specimen]", "fromat = 1\n[specimen]", "unknown key 'fromat'; did you mean 'format'"),
    ("[sensors]", "[sensor]", "unknown table 'sensor'; did you mean [sensors]?"),
    ("[[heater]]", "[[heaters]]", "unknown table 'heaters'; did you mean [[heater]]?"),
    ("[sensors]", "[zzz]", "unknown table 'zzz'; the tables are [specimen], [cavity]"),
    ("[sensors]", "[[sensors]]", "sensors must be a table, written [sensors]"),
    ('[sensors]\npositions = "sensors.csv"', "", "[sensors] is missing"),
    ("conductivity = 45", "", "[specimen] needs the key 'conductivity'"),
    ("radius = 0.05", "", "[specimen] needs one of outline, radius, size and thickness, got none"),
    ("radius = 0.05", "radius = 1\nsize = [1, 1]", "got radius and size"),
    ("radius = 0.05", "size = [1]", "[specimen] size: expected [width, height], got [1]"),
    ("radius = 0.05", "size = [1, -1]", "[specimen] size, height: expected a positive number"),
    ("radius = 0.05", "radius = -1", "[specimen] radius: expected a positive number, got -1.0"),
    ("= 45", '= "45 W/m"', "conductivity: 'W/m' is not a unit of conductivity; write it like"),
    ("= 45", "= true", "conductivity: expected a number, or text such as"),
    ("1.2e-5", "-1.2e-5", "diffusivity: expected a positive number, got -1.2e-05"),
    ("1.2e-5", "nan", "diffusivity: expected a positive number, got nan"),
    ('"sensors.csv"', "7", "[sensors] positions: expected a file name in quotes, got 7"),
    ("2e4", '2e4\n[cavity]\nwall = "insulted"', "got 'insulted'; did you mean 'insulated'?"),
    ("2e4", '2e4\n[cavity]\nwall = "adiabatic"', "did you mean 'insulated'?"),
    ("2e4", "2e4\n[cavity]\ncount = 1.5", "[cavity] count: expected a positive whole number"),
    ("2e4", "2e4\n[cavity]\ncount = 9", "count: expected a whole number from 1 to 8"),
    ("2e4", "2e4\n[uncertainty]\nheating = -1", "[uncertainty] heating: expected"),
    ("2e4", "2e4\n[heating]\nstart = 1", "[heating] is for measured flux"),
    ("2e4", "2e4\n[[heater]]\nflux = 1\noff = -1", "[[heater]] 2 off: expected a time after"),
    ("2e4", '2e4\nhistory = "a.csv"', "has a history, which takes the place of flux, on and off"),
    ("flux = 2e4", "on = 1", "[[heater]] needs the key 'flux' or 'history'"),
    (
        "[specimen]",
        "format = 2\nnew = 1\n[specimen]",
        "format 2 is newer than this torchheat reads",
    ),
    ("= 45", "= 45,5", "in 'conductivity = 45,5'; write numbers with a decimal point"),
    ("= 45", "= .5", "write a digit on each side of the decimal point"),
    ("0.05", "50 mm", "put a number with its unit in quotes"),
    ('"sensors.csv"', "sensors.csv", "put text in quotes"),
    ('"sensors.csv"', "“sensors.csv”", 'use straight quotes (")'),
    ("= 45", "= 45\nconductivity = 4", "not valid TOML: Cannot overwrite a value (at line 5"),
    ("= 45", "= " + "[" * 5000, "not valid TOML: its brackets nest too deeply"),
]


@pytest.mark.parametrize(("old", "new", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals(folder, old, new, message):
    assert message in refusal(load_setup, write(folder, SETUP.replace(old, new), "setup.toml"))


@pytest.mark.parametrize(
    ("old", "new", "content", "message"),
    [
        ("sensors.csv", "t.csv", "name,x,y\nA,50,0\nB,0,50\nC,-50,0\n", "units mixed"),
        ("radius = 0.05", 'outline = "t.csv"', "x,y\n0,0\n1,1\n1,0\n0,1\n", "cross"),
        ("flux = 2e4", 'history = "t.csv"', "time,flux\n2,1\n1,1\n", "history: "),
        (
            "2e4",
            '2e4\n[[heater]]\nflux = 1\npattern = "t.csv"',
            "x,y,weight\n50,0,1\n",
            "pattern: ",
        ),
        ("sensors.csv", "t.csv", None, "no such file"),
    ],
)
def test_a_refusal_names_the_table_at_fault(folder, old, new, content, message):
    if content:
        write(folder, content, "t.csv")
    path = write(folder, SETUP.replace(old, new), "setup.toml")
    assert message in refusal(load_setup, path, naming=folder / "t.csv")


def test_a_folder_gives_its_records_in_natural_order(folder):
    setup = load(folder)
    assert "holds no records" in refusal(lambda path: find_records([path], setup), folder)
    records = ["Part1.XLSX", "part2.csv", "part2b.npz", "part10.txt"]
    others = [".part3.csv", "~$Part1.xlsx", "part2.boundary.csv", "summary.csv", "part2.png"]
    for name in records + others:
        write(folder, "1", name)
    (folder / "old.csv").mkdir()
    found = find_records([folder / "gone.csv", str(folder), folder / "part2.csv"], setup)
    assert found == [folder / name for name in ["gone.csv", *records]]


def test_a_clean_table_is_read_with_numpy_alone():
    code = (
        "import sys, pathlib; from torchheat.io.tables.log import read_log;"
        "read_log(pathlib.Path(sys.argv[1]), ['S01']);"
        "print({'torch', 'pydantic', 'charset_normalizer', 'python_calamine'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, CASES / "steel-bar/record.csv"]
    assert subprocess.check_output(command, text=True) == "set()\n"
