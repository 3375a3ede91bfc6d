"""The `pymed` command."""

import inspect
import json
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import pymed
from pymed import io
from pymed.common.errors import OptionError, PymedError, check_choice

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _option(help: str, panel: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, show_default=False)


def _version(wanted: bool) -> None:
    if wanted:
        print(pymed.__version__)
        raise typer.Exit


@app.callback()
def commands(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Causal mediation analysis."""


Text = str | None
Texts = list[str] | None
_MODELS, _EFFECTS, _INFERENCE, _ROWS, _FILE = (
    "Models",
    "Effects",
    "Inference",
    "Sampling and missing values",
    "Data file",
)


@app.command()
def fit(
    data: Annotated[Path, typer.Argument(help="CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet.")],
    exposure: Annotated[
        str, _option("Its column. A formula here chooses inverse odds weighting.", _MODELS)
    ],
    outcome: Annotated[Text, _option("The outcome's formula: 'y ~ a * m + age'.", _MODELS)] = None,
    mediator: Annotated[Text, _option("The mediator's formula: 'm ~ a + age'.", _MODELS)] = None,
    model: Annotated[Text, _option("A natural effect model: 'y ~ a0 * a1 + age'.", _MODELS)] = None,
    mediators: Annotated[
        Texts, _option("Their columns, for the weighting estimators.", _MODELS)
    ] = None,
    weighting: Annotated[
        Text, _option("With --model, the mediator's formula; else odds or odds_ratio.", _MODELS)
    ] = None,
    imputation: Annotated[Text, _option("With --model, the outcome's formula.", _MODELS)] = None,
    exposure_model: Annotated[
        Text, _option("With --model, weights to the population.", _MODELS)
    ] = None,
    intermediate: Annotated[
        Text, _option("An exposure-induced confounder's formula.", _MODELS)
    ] = None,
    family: Annotated[Text, _option("For the weighting estimators.", _MODELS)] = None,
    outcome_family: Annotated[Text, _option("linear, logit, probit, poisson, ...", _MODELS)] = None,
    mediator_family: Annotated[Text, _option("As --outcome-family.", _MODELS)] = None,
    exposure_family: Annotated[Text, _option("As --outcome-family.", _MODELS)] = None,
    intermediate_family: Annotated[Text, _option("As --outcome-family.", _MODELS)] = None,
    firth: Annotated[bool, _option("Penalise the logistic fits.", _MODELS, "--firth")] = False,
    nonproportional: Annotated[
        Texts, _option("An ordinal term with free slopes, or 'all'.", _MODELS)
    ] = None,
    method: Annotated[
        Text, _option("exact, rare_outcome, logistic_normal or probit_normal.", _EFFECTS)
    ] = None,
    probit_scale: Annotated[Text, _option("A number, or 'estimated'.", _EFFECTS)] = None,
    control: Annotated[Text, _option("The reference exposure value.", _EFFECTS)] = None,
    treated: Annotated[Texts, _option("A value to compare with it.", _EFFECTS)] = None,
    event: Annotated[Text, _option("The outcome value whose risk is modelled.", _EFFECTS)] = None,
    at: Annotated[Texts, _option("Fix a covariate: age=50.", _EFFECTS)] = None,
    conditional: Annotated[
        bool, _option("Set covariates to their means.", _EFFECTS, "--conditional")
    ] = False,
    cde_at: Annotated[
        Texts, _option("A mediator value for the controlled effect.", _EFFECTS)
    ] = None,
    quantiles: Annotated[
        int | None, _option("Copies for a continuous exposure, with --model.", _EFFECTS)
    ] = None,
    inference: Annotated[
        str, _option("delta (default), bootstrap or quasi-bayes.", _INFERENCE)
    ] = "delta",
    cov: Annotated[Text, _option("model, or HC0 to HC3.", _INFERENCE)] = None,
    draws: Annotated[int | None, _option("Default 1000.", _INFERENCE)] = None,
    seed: Annotated[int | None, _option("For resampling and imputation.", _INFERENCE)] = None,
    interval: Annotated[Text, _option("percentile or bca.", _INFERENCE)] = None,
    level: Annotated[float, _option("Default 0.95.", _INFERENCE)] = 0.95,
    weights: Annotated[Text, _option("The column of sampling weights.", _ROWS)] = None,
    cluster: Annotated[Text, _option("The column of clusters.", _ROWS)] = None,
    strata: Annotated[Text, _option("The column of strata.", _ROWS)] = None,
    domain: Annotated[Text, _option("The column that is true in a subgroup.", _ROWS)] = None,
    fpc: Annotated[Text, _option("The column of population sizes or fractions.", _ROWS)] = None,
    replicate_weights: Annotated[
        Text, _option("What comes before the number in their columns' names.", _ROWS)
    ] = None,
    replicate_type: Annotated[Text, _option("bootstrap, jackknife, brr or fay.", _ROWS)] = None,
    fay: Annotated[float | None, _option("Fay's coefficient.", _ROWS)] = None,
    replicate_scale: Annotated[
        list[float] | None, _option("The factor on each squared difference.", _ROWS)
    ] = None,
    df: Annotated[int | None, _option("The design's degrees of freedom.", _ROWS)] = None,
    case_control: Annotated[
        bool, _option("Sampled on the outcome.", _ROWS, "--case-control")
    ] = False,
    prevalence: Annotated[
        float | None, _option("The outcome's, for --case-control.", _ROWS)
    ] = None,
    missing: Annotated[str, _option("drop (default), error, impute or imputed.", _ROWS)] = "drop",
    imputations: Annotated[int | None, _option("Default 20.", _ROWS)] = None,
    auxiliary: Annotated[Texts, _option("A column that helps to impute.", _ROWS)] = None,
    within_bootstrap: Annotated[
        bool, _option("Impute in each replicate.", _ROWS, "--within-bootstrap")
    ] = False,
    imputation_column: Annotated[
        Text, _option("For --missing imputed. Default .imp.", _ROWS)
    ] = None,
    sep: Annotated[Text, _option("The separator.", _FILE)] = None,
    decimal: Annotated[Text, _option("The decimal mark.", _FILE)] = None,
    encoding: Annotated[Text, _option("Such as cp1252.", _FILE)] = None,
    header: Annotated[int | None, _option("The line of the column names.", _FILE)] = None,
    sheet: Annotated[Text, _option("The worksheet, or R data frame.", _FILE)] = None,
    na_values: Annotated[Texts, _option("A further code for missing.", _FILE)] = None,
    show: Annotated[
        str, typer.Option(help="effects, four-way, coefficients or omnibus.")
    ] = "effects",
    format: Annotated[str, typer.Option(help="table, csv or json.")] = "table",
) -> None:
    """One analysis from a file. Repeat an option to give it several values."""
    given = {
        name: value for name, value in locals().items() if value is not None and value is not False
    }
    check_choice("--format", given.pop("format"), ("table", "csv", "json"))
    check_choice("--show", given.pop("show"), ("effects", "four-way", "coefficients", "omnibus"))
    reading = _take(given, "sep", "decimal", "encoding", "header", "sheet", "na_values")
    words = [x for value in given.values() for x in (value if isinstance(value, list) else [value])]
    frame = io.read_data(
        given.pop("data"), spelled_as=" ; ".join(x for x in words if isinstance(x, str)), **reading
    )
    estimator: Callable[..., pymed.Result] = pymed.mediate
    if model or "~" in exposure:
        estimator = pymed.natural_effects if model else pymed.inverse_odds
    options = _options(given, list(frame.columns))
    _check_applies(estimator, options)
    _print(estimator(frame, **options), show, format)


def _take(given: dict[str, Any], *names: str, **renamed: str) -> dict[str, Any]:
    wanted = {name: name for name in names} | renamed
    return {key: given.pop(name) for key, name in wanted.items() if name in given}


def _options(given: dict[str, Any], columns: list[str]) -> dict[str, Any]:
    """The estimator's arguments. What no option object takes is left over, and refused later."""
    kind, missing = given.pop("inference").replace("_", "-"), given.pop("missing")
    check_choice("--inference", kind, ("delta", "bootstrap", "quasi-bayes"))
    check_choice("--missing", missing, ("drop", "error", "impute", "imputed"))
    seed = _take(given, "seed") if kind != "delta" or missing == "impute" else {}
    if kind == "delta":
        given["inference"] = pymed.Delta(**_take(given, "cov"))
    elif kind == "bootstrap":
        given["inference"] = pymed.Bootstrap(**seed, **_take(given, "draws", "interval"))
    else:
        given["inference"] = pymed.QuasiBayes(**seed, **_take(given, "draws", "cov"))
    if missing == "impute":
        missing = pymed.Impute(
            **seed, **_take(given, "auxiliary", "within_bootstrap", m="imputations")
        )
    elif missing == "imputed":
        missing = pymed.Imputed(**_take(given, column="imputation_column"))
    if given.pop("case_control", False):
        given["sampling"] = pymed.CaseControl(**_take(given, "prevalence"))
    elif design := _take(given, *inspect.signature(pymed.Survey).parameters):
        given["sampling"] = pymed.Survey(**design)
    if "at" in given:
        if not all("=" in pair for pair in given["at"]):
            raise OptionError("--at takes a name and a value, as in --at age=50.")
        given["at"] = dict(map(str.strip, pair.split("=", 1)) for pair in given["at"])  # type: ignore[misc]
    if "mediators" in given:
        parts = ([text] if text in columns else text.split(",") for text in given["mediators"])
        given["mediators"] = [name.strip() for names in parts for name in names]
    if given.get("nonproportional") == ["all"]:
        given["nonproportional"] = True
    if re.fullmatch(r"\d*\.?\d+", given.get("probit_scale", "")):
        given["probit_scale"] = float(given["probit_scale"])
    return given | {"missing": missing}


def _check_applies(estimator: Callable[..., pymed.Result], options: dict[str, Any]) -> None:
    parameters = inspect.signature(estimator).parameters
    for name in options.keys() - parameters.keys():
        raise OptionError(
            f"--{name.replace('_', '-')} has no use in this analysis ({estimator.__name__}, with "
            "this inference, sampling and handling of missing values). Leave it out, or see --help."
        )
    for name, parameter in list(parameters.items())[1:]:
        if parameter.default is parameter.empty and name not in options:
            raise OptionError(f"This analysis ({estimator.__name__}) needs --{name}. See --help.")


def _print(result: pymed.Result, show: str, format: str) -> None:
    result = result.four_way() if show == "four-way" else result
    tables: dict[str, Callable[[], pd.DataFrame]] = {
        "coefficients": result.coefficients,
        "omnibus": result.omnibus,
    }
    table = tables.get(show, result.tidy)()
    if format == "csv":
        sys.stdout.write(io.to_csv(table))
    elif format == "json":
        known = table.astype(object).where(
            table.notna() & ~table.isin([float("inf"), -float("inf")]), None
        )
        print(json.dumps(known.to_dict("records"), indent=1))
    else:
        print(
            table.to_string(index=False, float_format="{:.4g}".format)
            if show in tables
            else result.summary()
        )


def as_flags(message: object) -> str:
    """A message about Python options, for the command line: sep= becomes --sep."""
    flags = "|".join(inspect.signature(fit).parameters)
    text = re.sub(r"\b(firth|conditional)=True", r"--\1", str(message))
    return re.sub(
        rf"(?<![\w(-])({flags})=('|\d)?",
        lambda match: f"--{match[1].replace('_', '-')}" + (f" {match[2]}" if match[2] else ""),
        text,
    )


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: print(
        f"Warning: {as_flags(message)}", file=sys.stderr
    )
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="pymed")
    except (PymedError, OSError, MemoryError) as error:
        print(
            f"Error: {as_flags(error) or 'out of memory. Use fewer rows or terms.'}",
            file=sys.stderr,
        )
        sys.exit(2)
