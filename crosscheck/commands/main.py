"""The list of commands, and how their warnings and errors are shown."""

import sys
import traceback
import warnings
from typing import Annotated

import typer

import pymed
from crosscheck.commands.bench import bench
from crosscheck.commands.calibrate import calibrate
from crosscheck.commands.compare import compare
from crosscheck.commands.doctor import doctor
from crosscheck.commands.migrate import migrate
from crosscheck.commands.record import record
from crosscheck.commands.run import run
from crosscheck.commands.shared import say
from crosscheck.commands.study import study

COMMANDS = (run, record, doctor, compare, study, calibrate, migrate, bench)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in COMMANDS:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(pymed.__version__)
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Check pymed against R. Exit status: 0 all agree, 1 something disagrees, 2 could not run."""


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="crosscheck")
    except (pymed.PymedError, OSError, MemoryError) as error:
        say(f"Error: {error or 'out of memory.'}")
        sys.exit(2)
    except Exception:
        # Python's own status for this is 1, which here would mean a disagreement.
        traceback.print_exc()
        sys.exit(2)
