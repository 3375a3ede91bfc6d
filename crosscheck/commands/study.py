"""`crosscheck study`."""

from pathlib import Path
from typing import Annotated

import typer

from crosscheck.commands.shared import Out, RProfile, Scheduler, Workers, say


def study(
    name: Annotated[
        str,
        typer.Argument(help="binary-mediator, continuous-mediator, ordinal-outcome, or a file."),
    ],
    replicates: int | None = None,
    n: Annotated[
        list[int] | None, typer.Option("--n", help="A sample size; repeat for several.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="0 leaves resampling out.")] = None,
    seed: int | None = None,
    out: Out = Path("crosscheck-study"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    with_r: Annotated[
        int, typer.Option(min=0, help="Run R too, on this many replicates of each cell.")
    ] = 0,
    r_profile: RProfile = False,
) -> None:
    """A simulation study. After an interruption, the same command resumes it."""
    from crosscheck.reports import plain_text
    from crosscheck.studies.run import carry_out, configured

    chosen = configured(name, replicates, n or None, draws, seed)
    tables, document = carry_out(chosen, out, workers, scheduler, with_r)
    print(plain_text.as_text(document))
    say(f"Wrote {out / 'results.csv'} and {out / 'report.html'}, with .md and .tex beside it.")
    differs_from_r = with_r > 0 and "differs" in set(tables["agreement-with-r"]["verdict"])
    raise typer.Exit(int(differs_from_r))
