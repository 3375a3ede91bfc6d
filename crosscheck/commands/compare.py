"""`crosscheck compare`."""

from pathlib import Path
from typing import Annotated

import typer

import crosscheck
import pymed
from crosscheck.commands.shared import Out, RProfile, Text, say


def compare(
    data: Annotated[Path, typer.Argument(help="Any file that `pymed fit` reads.")],
    outcome: Annotated[
        str, typer.Option(help="Its column, Surv(time, event), or a formula with the covariates.")
    ],
    mediator: Annotated[str, typer.Option(help="Its column, or its formula.")],
    exposure: Annotated[str, typer.Option(help="Its column.")],
    covariates: Annotated[
        list[str] | None, typer.Option(help="Columns or terms; repeat, or join with +.")
    ] = None,
    control: Text = None,
    treated: Text = None,
    event: Annotated[Text, typer.Option(help="The outcome value whose risk is modelled.")] = None,
    outcome_family: Text = None,
    mediator_family: Text = None,
    scale: Annotated[Text, typer.Option(help="Default: each that suits the outcome.")] = None,
    times: Annotated[
        list[float] | None, typer.Option(help="When risks of an event are compared; may repeat.")
    ] = None,
    conditional: Annotated[
        bool, typer.Option("--conditional", help="Set covariates to their means.")
    ] = False,
    draws: Annotated[int, typer.Option(help="For quasi-Bayes.")] = 1000,
    seed: int = 1,
    level: float = 0.95,
    r: Annotated[bool, typer.Option("--r/--no-r", help="Let R join, if it is there.")] = True,
    statsmodels: Annotated[bool, typer.Option("--statsmodels", help="Add its Mediation.")] = False,
    out: Out = Path("crosscheck-compare"),
    sep: Text = None,
    decimal: Text = None,
    encoding: Text = None,
    header: int | None = None,
    sheet: Text = None,
    na_values: list[str] | None = None,
    r_profile: RProfile = False,
) -> None:
    """Every method that applies, side by side, on one data set."""
    names = " ; ".join([outcome, mediator, exposure, *(covariates or ())])
    frame = pymed.read_data(
        data,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        na_values=na_values or (),
        spelled_as=names,
    )
    result = crosscheck.compare(
        frame,
        outcome=outcome,
        mediator=mediator,
        exposure=exposure,
        covariates=covariates or (),
        control=control,
        treated=treated,
        event=event,
        outcome_family=outcome_family,
        mediator_family=mediator_family,
        scale=scale,
        times=times or None,
        conditional=conditional,
        draws=draws,
        seed=seed,
        level=level,
        r=r,
        statsmodels=statsmodels,
    )
    print(result.summary())
    result.write(out)
    say(f"Wrote {out / 'comparison.html'}, with .md, .csv, .tex and the plots beside it.")
