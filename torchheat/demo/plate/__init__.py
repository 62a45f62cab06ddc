"""A simulated film of a steel plate with a pit in its back face, its setup, and the true pit."""

from pathlib import Path

FOLDER = Path(__file__).parent
SETUP = FOLDER / "setup.toml"
FILM = FOLDER / "pit.npz"
TRUTH = FOLDER / "pit.ply"
