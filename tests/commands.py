import json
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from torchheat import demo
from torchheat.cli import run


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    def refusal(self):
        """The one line of a wrong call."""
        assert self.status == 2
        (line,) = self.err.splitlines()
        assert line.startswith("error: ")
        return line


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return Ran(status, *capsys.readouterr())

    return call


@pytest.fixture
def bar(tmp_path):
    """A copy of the demo's setup, as setup.toml."""
    for name in ("outline.csv", "sensors.csv", "setup.toml"):
        shutil.copy(demo.FOLDER / name, tmp_path)
    return tmp_path / "setup.toml"


@pytest.fixture
def put(tmp_path):
    """Copy one of the demo's records to a path in the test's folder."""

    def copy(path, record="bore"):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(demo.RECORDS / f"{record}.csv", tmp_path / path))

    return copy


@pytest.fixture
def results(tmp_path):
    """Read a folder's results.json strictly, as entries by name."""

    def read(folder="out"):
        text = (tmp_path / folder / "results.json").read_text()
        document = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))
        assert document["format"] == 1
        return {entry["record"]: entry for entry in document["results"]}

    return read
