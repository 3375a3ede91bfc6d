"""`crosscheck doctor`."""

from typing import Annotated

import typer

from crosscheck.commands.shared import RProfile


def doctor(
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 2 if anything is missing.")
    ] = False,
    r_profile: RProfile = False,
) -> None:
    """Say what R, rpy2 and packages are present, and how to get what is not."""
    from crosscheck.references.doctor import diagnosis

    lines, is_complete = diagnosis()
    print("\n".join(lines))
    raise typer.Exit(2 if strict and not is_complete else 0)
