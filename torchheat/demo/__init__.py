"""Simulated records of a steel bar, with their setup and their true cavities."""

from pathlib import Path

FOLDER = Path(__file__).parent
SETUP = FOLDER / "setup.toml"
RECORDS = FOLDER / "records"
TRUTH = FOLDER / "truth"
