"""What the harness knows of one R reference."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.native import Mediate, NativeAnalysis
from crosscheck.cases.options import Inference, Option
from crosscheck.cases.values import Values
from crosscheck.common.files import shipped
from crosscheck.common.typed import given_fields

A = TypeVar("A", bound=Analysis)

NATURAL_EFFECTS = ("pnde", "tnie", "tnde", "pnie", "te")
# Every reference honours these options.
_BASIC_OPTIONS = (
    "outcome mediator mediators exposure control treated event at inference.delta "
    "family outcome_family mediator_family exposure_family"
)
# Values that change nothing, so that a reference need not know the option.
_DEFAULTS = [("method", "exact"), ("missing", "drop"), ("missing", "error"), ("level", 0.95)]


@dataclass(frozen=True)
class Convention(Generic[A]):
    """Something that an R package does, and that pymed does only when asked because it is wrong.

    `adopt` gives the analysis with which pymed repeats the package's numbers.
    """

    adopt: Callable[[A], A]
    reason: str


@dataclass(frozen=True, kw_only=True)
class Reference(Generic[A]):
    """R's way of answering one kind of analysis."""

    # What a case file calls it, and what a report calls it.
    name: str
    label: str
    answers: type[A]
    # Raise it whenever a number that its scripts give changes, and at no other time.
    revision: int
    # Under r_scripts, without the ending. The last one defines the function `reference`.
    scripts: tuple[str, ...]
    # The R packages that those scripts may load.
    packages: tuple[str, ...]
    # The name of the tolerance that an analysis is held to.
    tolerance: Callable[[A], str]
    # From a stage and a name, whether R must give that one of pymed's numbers.
    covers: Callable[[str, str, A], bool] = lambda stage, name, analysis: True
    # The options of an analysis that it honours, beside the basic ones. None means all.
    honours: str | None = None
    # The structures of data that it takes, as `NativeAnalysis.structure` names them.
    structures: tuple[str, ...] = ("plain",)
    # The keys that a case may add to its [reference] table.
    options: tuple[str, ...] = ()
    # Whether pymed's authors wrote it, so that it may share pymed's wrong ideas.
    is_ours: bool = False
    convention: Convention[A] | None = None
    # pymed's numbers, where R lays its own out otherwise than the analysis does.
    values: Callable[[A, pd.DataFrame], Values] | None = None
    # The reference that takes its place in a case whose options hold a script's own `call`.
    for_call: Callable[[Mapping[str, Any]], "Reference[A]"] | None = None

    def refused(self, analysis: A) -> list[str]:
        """The options, and kinds of option, that R's side would pass over."""
        if self.honours is None:
            return []
        honoured = f"{_BASIC_OPTIONS} {self.honours}".split()
        refused = [option for option in _options_in_use(analysis) if option not in honoured]
        if isinstance(analysis, NativeAnalysis) and analysis.structure not in self.structures:
            refused.append(f"formulas for {analysis.structure} data")
        return refused


def script_paths(*names: str) -> list[Path]:
    """The R files to load, each once, after the one that all of them need."""
    return [shipped("r_scripts") / f"{name}.R" for name in dict.fromkeys(("common/common", *names))]


def _options_in_use(analysis: Analysis) -> list[str]:
    options = []
    for name, value in given_fields(analysis).items():
        if isinstance(value, Option):
            options.append(f"{name}.{value.kind}")
        elif value is not False and (name, value) not in _DEFAULTS:
            options.append(name)
        if name == "mediator" and isinstance(value, list):
            options.append("mediator.list")
        if (
            name == "at"
            and isinstance(value, dict)
            and any(isinstance(own, list) for own in value.values())
        ):
            options.append("at.list")
        if isinstance(value, Inference) and value.cov:
            options.append("inference.cov")
    return options


def _with_model_covariance(analysis: Mediate) -> Mediate:
    inference = analysis.inference or Inference(kind="delta")
    has_no_errors = analysis.error_correlation or len(analysis.mediator_formulas) > 1
    if analysis.is_bootstrap or has_no_errors or inference.cov:
        return analysis
    return replace(analysis, inference=replace(inference, cov="model"))


MODEL_COVARIANCE = Convention(
    _with_model_covariance,
    "R takes each model's own covariance, which does not hold here. pymed uses the sandwich.",
)


def scale_of_link(analysis: Mediate) -> str:
    """The one scale on which a package that works from the coefficients gives the effects."""
    family = analysis.outcome_family
    if analysis.structure == "survival":
        return "hazard_ratio" if analysis.method == "rare_outcome" else "time_ratio"
    if family == "logit" or analysis.method == "rare_outcome" or analysis.sampling:
        return "odds_ratio"
    return "ratio" if family in ("poisson", "log_binomial", "gamma") else "difference"
