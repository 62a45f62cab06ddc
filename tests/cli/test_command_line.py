"""Help, version, wrong calls, init and demo."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import torchheat
from torchheat.cli.app import COMMANDS

DOCS = Path(__file__).parents[2] / "docs"


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from torchheat.cli import run\n"
        "assert run(['--help']) == run(['reconstruct', '--help']) == run(['--version']) == 0\n"
        "heavy = {'torch', 'numpy', 'scipy', 'matplotlib', 'dask', 'lightning'}\n"
        "sys.exit(' '.join(heavy & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "torchheat", "--version"]
    assert subprocess.check_output(command, text=True) == f"torchheat {torchheat.__version__}\n"


def test_no_command_shows_the_help(cli):
    ran = cli()
    assert ran.status == 2
    assert all(command.__name__ in ran.out for command in COMMANDS)


@pytest.mark.parametrize("command", ["demo", "reconstruct", "simulate"])
def test_every_flag_is_documented(cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    flags = set(re.findall(r"--[a-z-]+", cli(command, "--help").out))
    assert "--out" in flags
    assert flags <= set(re.findall(r"--[a-z-]+", (DOCS / "commands.md").read_text("utf-8")))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("reconstruc", "reconstruct"),
        ("reconstruct setup.toml a.csv", "--out"),
        ("reconstruct setup.toml a.csv --out out --start guess", "'circle', 'learned'"),
        ("reconstruct setup.toml a.csv --out out --workers 0", "--workers"),
        ("reconstruct setup.toml a.csv --out out --workers 2 --scheduler x", "not both"),
        ("reconstruct setup.toml a.csv --out out --order -3", "order"),
        ("reconstruct setup.toml a.csv --out out --device abacus", "abacus"),
        ("reconstruct setup.toml a.csv --out out --checkpoint gone.bin", "gone.bin"),
        ("reconstruct absent.toml a.csv --out out", "absent.toml"),
        ("reconstruct setup.toml a.csv --out sensors.csv", "a file is in the way"),
        ("reconstruct setup.toml a.csv --out sensors.csv/below", "a file is in the way"),
        ("demo --out sensors.csv", "a file is in the way"),
        ("init sensors.csv", "a file is in the way"),
    ],
)
def test_a_wrong_call_is_one_line(cli, bar, put, arguments, cause):
    put("a.csv")
    assert cause in cli(*arguments.split()).refusal()


def test_a_folder_that_cannot_be_written_is_refused(cli, bar, put, monkeypatch):
    def denied(**_):
        raise PermissionError(13, "Permission denied")

    # Permissions do not bind root, who may be running this.
    monkeypatch.setattr("tempfile.TemporaryFile", denied)
    line = cli("reconstruct", bar, put("a.csv"), "--out", "out").refusal()
    assert line == "error: out: cannot write there: Permission denied"


def test_init_makes_what_reconstruct_runs(cli, results):
    ran = cli("init", "first")
    assert ran.status == 0
    suggested = ran.out.splitlines()[-1].removeprefix("Next: torchheat ")
    assert cli(*suggested.split(), "--no-plot").status == 0
    assert results("first/results")["record"]["status"] == "converged"


def test_the_commented_keys_of_init_are_valid(cli):
    cli("init", ".")
    setup = Path("setup.toml")
    keys = r"^# (surface_loss|count|\[uncertainty|diffusivity|heating|sensor_gain)\b"
    setup.write_text(re.sub(keys, r"\1", setup.read_text(), flags=re.MULTILINE))
    loaded = torchheat.load_setup(setup)
    assert (loaded.surface_loss, loaded.uncertainty.sensor_gain) == (10, 0.005)


def test_init_never_overwrites(cli, tmp_path):
    Path("record.csv").write_text("mine")
    assert "record.csv: already exists" in cli("init", ".").refusal()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"record.csv": "mine"}


@pytest.mark.slow
def test_demo_finds_its_cavities(cli, results):
    ran = cli("demo")
    assert ran.status == 0
    assert "Simulated" in ran.out
    errors = [float(error) for error in re.findall(r"([\d.]+) %", ran.out)]
    assert len(errors) == 5
    assert max(errors) < 6
    entries = results("demo-results")
    assert entries["sound"]["status"] == "no_cavity"
    assert entries["pit"]["cavities"][0]["kind"] == "pit"
    assert "sensors lag" in entries["flawed"]["bench"]
    assert {path.stem for path in Path("demo-results").glob("*.png")} == set(entries)
