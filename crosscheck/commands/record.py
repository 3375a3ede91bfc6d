"""`crosscheck record`."""

import typer

import crosscheck
from crosscheck.commands.shared import Cases, RProfile, RScript, Timeout
from crosscheck.oracles.installation import TIMEOUT


def record(
    paths: Cases = None,
    r_script: RScript = None,
    timeout: Timeout = TIMEOUT,
    r_profile: RProfile = False,
) -> None:
    """Write golden outputs from a live R."""
    errors = crosscheck.record(paths or (), timeout=timeout, r_script=r_script)
    for name, error in errors.items():
        print(f"{name}: {error or 'recorded'}")
    raise typer.Exit(2 if any(errors.values()) else 0)
