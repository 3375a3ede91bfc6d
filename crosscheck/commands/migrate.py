"""`crosscheck migrate`."""

from pathlib import Path
from typing import Annotated

import typer

import crosscheck
from crosscheck.commands.shared import Out, RProfile, Strict


def migrate(
    script: Annotated[
        Path, typer.Argument(help="An R script. It is run, so it must be one that you trust.")
    ],
    out: Out,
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
    migration = crosscheck.migrate(
        script, out=out, overwrite=overwrite, timeout=timeout, strict=strict
    )
    print(migration.summary())
    raise typer.Exit(migration.exit_status)
