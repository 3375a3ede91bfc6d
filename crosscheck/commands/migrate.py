"""`crosscheck migrate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import crosscheck
from crosscheck.commands.shared import Out, RProfile, Strict
from crosscheck.common.errors import CrosscheckError


def migrate(
    script: Annotated[
        Path,
        typer.Argument(
            help="An R script, .Rmd or .qmd. It is run, so it must be one that you trust."
        ),
    ],
    out: Out,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(help="The script's own arguments, after --.", show_default=False),
    ] = None,
    cwd: Annotated[
        Path | None, typer.Option(help="The script's working folder. Default: the one it is in.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that are already there.")
    ] = False,
    timeout: Annotated[
        float | None, typer.Option(min=0.001, help="The script's time limit, in seconds.")
    ] = None,
    strict: Strict = False,
    r_profile: RProfile = False,
) -> None:
    """Port an R analysis to Python, and prove that the numbers are the same."""
    arguments = arguments or []
    # A second script, as from *.R, must not become an argument that the first one writes to.
    if arguments and "--" not in sys.argv[: -len(arguments)]:
        raise CrosscheckError(
            f"migrate takes one script, and {arguments[0]!r} is one word too many. If it is an "
            "argument of the script, put -- before it."
        )
    migration = crosscheck.migrate(
        script,
        out=out,
        overwrite=overwrite,
        timeout=timeout,
        strict=strict,
        cwd=cwd,
        arguments=arguments,
    )
    print(migration.summary())
    raise typer.Exit(migration.exit_status)
