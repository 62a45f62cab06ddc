"""The list of commands, and their exit statuses."""

import gc
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from torchheat import __version__
from torchheat.cli.allocator import keep_freed_memory
from torchheat.cli.calibrate import calibrate
from torchheat.cli.check import check
from torchheat.cli.compare import compare
from torchheat.cli.demo import demo
from torchheat.cli.failures import line_for
from torchheat.cli.init import init
from torchheat.cli.paper import paper
from torchheat.cli.reconstruct import reconstruct
from torchheat.cli.simulate import simulate
from torchheat.cli.terminal import note
from torchheat.cli.train import train

# A command is a function with typer's annotations; its docstring is its help. It raises
# InputError for a wrong call, and typer.Exit(1) when some result is not to be relied on.
COMMANDS = (demo, init, check, reconstruct, calibrate, simulate, train, compare, paper)

WRONG_CALL, INTERRUPTED = 2, 130
_OBJECTS_A_COLLECTION = 50_000  # Python's own is 700, which makes importing torch slower


def _version(wanted: bool) -> None:
    if wanted:
        print(f"torchheat {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", callback=_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """Find the cavity inside a part from logs of its surface temperatures."""


def _app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in COMMANDS:
        app.command()(command)
    return app


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit status."""
    if not (sys.argv[1:] if arguments is None else arguments):
        run(["--help"])
        return WRONG_CALL
    try:
        command = typer.main.get_command(_app())
        status = command.main(arguments, prog_name="torchheat", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except Exception as error:
        if (line := line_for(error)) is None:
            raise
        note(f"error: {line}", style="red")
        return WRONG_CALL
    if status == INTERRUPTED:
        note("Interrupted.")
    return int(status)


def main() -> None:
    """The entry point of the process."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Importing torch makes a great many objects that live to the end. The collector would search
    # them again and again while they are made, and once more at exit.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    keep_freed_memory()
    status = run()
    gc.freeze()
    sys.exit(status)
