"""The `crosscheck` command. Exit status: 0 all agree, 1 something disagrees, 2 could not run."""

import sys
import traceback
import warnings
from pathlib import Path
from typing import Annotated

import typer

import pymed
from crosscheck.gate import recording
from crosscheck.gate import run as runner
from crosscheck.oracles.live import TIMEOUT
from crosscheck.reports import formats

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Cases = Annotated[
    list[Path] | None,
    typer.Argument(help="Case files or folders. Default: the shipped cases.", show_default=False),
]
Out = Annotated[Path, typer.Option(help="The folder to write to.")]
Timeout = Annotated[
    float, typer.Option(min=0.001, help="R's time limit for one request, in seconds.")
]
Text = str | None
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one for each core.")]
Scheduler = Annotated[Text, typer.Option(help="The address of a Dask scheduler to run on.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(pymed.__version__)
        raise typer.Exit


def _say(message: object) -> None:
    print(message, file=sys.stderr)


@app.callback()
def commands(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Check pymed against R. Exit status: 0 all agree, 1 something disagrees, 2 could not run."""


@app.command()
def run(
    paths: Cases = None,
    oracle: Annotated[str, typer.Option(help="live, golden, or auto: live where R can.")] = "auto",
    out: Out = Path("crosscheck-report"),
    timeout: Timeout = TIMEOUT,
) -> None:
    """Check cases against R, and write the agreement tables."""
    agreement = runner.run(paths or (), oracle=oracle, timeout=timeout)
    print(agreement.summary())
    agreement.write(out)
    _say(f"Wrote {out / 'agreement.html'}, with .md, .csv, .tex and junit.xml beside it.")
    raise typer.Exit(agreement.exit_status)


@app.command()
def record(paths: Cases = None, timeout: Timeout = TIMEOUT) -> None:
    """Write golden outputs from a live R."""
    errors = recording.record(paths or (), timeout=timeout)
    for name, error in errors.items():
        print(f"{name}: {error or 'recorded'}")
    raise typer.Exit(2 if any(errors.values()) else 0)


@app.command()
def doctor(
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 2 if anything is missing.")
    ] = False,
) -> None:
    """Say what R, rpy2 and packages are present, and how to get what is not."""
    from crosscheck.references.doctor import diagnosis

    lines, is_complete = diagnosis()
    print("\n".join(lines))
    raise typer.Exit(2 if strict and not is_complete else 0)


@app.command()
def compare(
    data: Annotated[Path, typer.Argument(help="Any file that `pymed fit` reads.")],
    outcome: Annotated[
        str, typer.Option(help="Its column, or a formula that names the covariates.")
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
) -> None:
    """Every method that applies, side by side, on one data set."""
    from crosscheck.comparison import run as comparison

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
    result = comparison.compare(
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
        conditional=conditional,
        draws=draws,
        seed=seed,
        level=level,
        r=r,
        statsmodels=statsmodels,
    )
    print(result.summary())
    result.write(out)
    _say(f"Wrote {out / 'comparison.html'}, with .md, .csv, .tex and the plots beside it.")


@app.command()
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
) -> None:
    """A simulation study. After an interruption, the same command resumes it."""
    from crosscheck.studies.run import carry_out, configured

    tables, document = carry_out(
        configured(name, replicates, n or None, draws, seed), out, workers, scheduler, with_r
    )
    print(formats.as_text(document))
    _say(f"Wrote {out / 'results.csv'} and {out / 'report.html'}, with .md and .tex beside it.")
    raise typer.Exit(int(with_r > 0 and "differs" in set(tables["agreement-with-r"]["verdict"])))


@app.command()
def calibrate(
    quick: Annotated[
        bool, typer.Option("--quick", help="Only the hardest cells, in under two minutes.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(help="Keep the cells whose names contain this text.")
    ] = None,
    seed: int = 1,
    out: Out = Path("crosscheck-calibration"),
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check pymed against known truths, without R. The same command resumes an interrupted run."""
    from crosscheck.calibration.run import calibrate as check

    calibration = check(
        out=out, quick=quick, only=only or (), seed=seed, workers=workers, scheduler=scheduler
    )
    print(calibration.summary())
    _say(f"Wrote {out / 'calibration.html'}, with .md, .csv and .tex beside it.")
    raise typer.Exit(calibration.exit_status)


@app.command()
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
) -> None:
    """Port an R analysis to Python, and prove that the numbers are the same."""
    from crosscheck.migration.run import migrate as port

    migration = port(script, out=out, overwrite=overwrite, timeout=timeout)
    print(migration.summary())
    raise typer.Exit(migration.exit_status)


@app.command()
def bench(
    jobs: Annotated[
        list[str] | None, typer.Argument(help="Default: all.", show_default=False)
    ] = None,
    n: Annotated[int, typer.Option("--n", min=200, max=10**7, help="Rows.")] = 5000,
    draws: Annotated[int, typer.Option(min=40, max=10**6)] = 1000,
    scale: Annotated[
        bool, typer.Option("--scale", help="Time pymed alone, up to a million rows.")
    ] = False,
    out: Out = Path("crosscheck-bench"),
) -> None:
    """Time pymed beside R, statsmodels and pingouin, on the same data."""
    from crosscheck.benchmark import run as benchmark

    document, agrees = (
        benchmark.scaling(draws, out)
        if scale
        else benchmark.against_peers(jobs or [], n, draws, out)
    )
    print(formats.as_text(document))
    raise typer.Exit(0 if agrees else 1)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="crosscheck")
    except (pymed.PymedError, OSError, MemoryError) as error:
        _say(f"Error: {error or 'out of memory.'}")
        sys.exit(2)
    except Exception:
        # Python's own status for this is 1, which here would mean a disagreement.
        traceback.print_exc()
        sys.exit(2)
