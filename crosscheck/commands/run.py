"""`crosscheck run`."""

from pathlib import Path
from typing import Annotated

import typer

import crosscheck
from crosscheck.commands.shared import Cases, Out, RProfile, RScript, Strict, Text, Timeout, say
from crosscheck.oracles.installation import TIMEOUT


def run(
    paths: Cases = None,
    oracle: Annotated[str, typer.Option(help="live, golden, or auto: live where R can.")] = "auto",
    candidate: Annotated[
        Text, typer.Option(metavar="MODULE:FUNCTION", help="Your function, in pymed's place.")
    ] = None,
    r_script: RScript = None,
    strict: Strict = False,
    out: Out = Path("crosscheck-report"),
    timeout: Timeout = TIMEOUT,
    r_profile: RProfile = False,
) -> None:
    """Check cases against R, and write the agreement tables."""
    agreement = crosscheck.run(
        paths or (),
        oracle=oracle,
        timeout=timeout,
        candidate=candidate,
        r_script=r_script,
        strict=strict,
    )
    print(agreement.summary())
    agreement.write(out)
    say(f"Wrote {out / 'agreement.html'}, with .md, .csv, .tex and junit.xml beside it.")
    raise typer.Exit(agreement.exit_status)
