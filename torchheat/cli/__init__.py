"""The `torchheat` command. Each command imports torch only once it runs, so `--help` is quick."""

from torchheat.cli.app import main, run

__all__ = ["main", "run"]
