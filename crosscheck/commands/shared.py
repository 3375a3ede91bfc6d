"""The flags that several commands take, and how they speak to the user."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from crosscheck.oracles.installation import PROFILE_VARIABLE


def _use_profile(wanted: bool) -> None:
    if wanted:
        os.environ[PROFILE_VARIABLE] = "1"


Cases = Annotated[
    list[Path] | None,
    typer.Argument(help="Case files or folders. Default: the shipped cases.", show_default=False),
]
Out = Annotated[Path, typer.Option(help="The folder to write to.")]
Timeout = Annotated[float, typer.Option(min=0.001, help="The time limit for one case, in seconds.")]
RProfile = Annotated[
    bool,
    typer.Option(
        "--r-profile",
        callback=_use_profile,
        help="Run this folder's .Rprofile to find R's libraries, as renv needs.",
    ),
]
RScript = Annotated[
    Path | None, typer.Option(help="Your R script, for the cases whose reference is custom.")
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Fail even where a fault of R explains a difference.")
]
Text = str | None
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one for each core.")]
Scheduler = Annotated[Text, typer.Option(help="The address of a Dask scheduler to run on.")]


def say(message: object) -> None:
    print(message, file=sys.stderr)
