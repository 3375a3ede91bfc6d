"""The tables that describe inference, sampling, missing values and R's random stream."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import pymed
from crosscheck.cases.values import RANDOM_STREAM, Values
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.toml import Section
from crosscheck.common.typed import given_fields
from pymed import rcompat

InferenceKind = Literal["delta", "bootstrap", "quasi_bayes"]
STREAM_KEYS = ("seed", "rng_kind", "sample_kind", "random_state")
OPTION_CLASSES: dict[str, Callable[..., Any]] = {
    "delta": pymed.Delta,
    "bootstrap": pymed.Bootstrap,
    "quasi_bayes": pymed.QuasiBayes,
    "survey": pymed.Survey,
    "case_control": pymed.CaseControl,
    "impute": pymed.Impute,
    "imputed": pymed.Imputed,
}


@dataclass(frozen=True, kw_only=True)
class Seeded:
    """Where R's random stream starts: at a seed, or at the numbers of a `.Random.seed`."""

    seed: Any = None
    rng_kind: str | None = None
    sample_kind: str | None = None
    random_state: str | None = None

    @property
    def sets_stream(self) -> bool:
        return self.seed is not None or self.random_state is not None

    def stream_trace(self) -> Values:
        """Where the stream stands after the analysis."""
        return {(RANDOM_STREAM, "next number"): float(rcompat.runif(1)[0])}

    def start_stream(self) -> None:
        if self.random_state is not None:
            words = self.random_state.split()
            rcompat.set_random_seed([int(word) for word in words if word.lstrip("-").isdecimal()])
        elif self.seed is not None:
            kind, sample_kind = self.rng_kind or "default", self.sample_kind or "default"
            rcompat.set_seed(self.seed, kind, sample_kind=sample_kind)
        else:
            raise CrosscheckError(
                "This analysis draws at random, so it needs a seed. Add seed = 1."
            )


@dataclass(frozen=True, kw_only=True)
class Inference(Seeded):
    kind: InferenceKind
    cov: str | None = None
    draws: int | None = None
    interval: str | None = None
    replicate_weights: Any = None
    workers: int | None = None


@dataclass(frozen=True, kw_only=True)
class Sampling:
    kind: Literal["survey", "case_control"]
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    domain: str | None = None
    fpc: str | None = None
    replicate_weights: str | list[str] | None = None
    replicate_type: str | None = None
    fay: float | None = None
    replicate_scale: float | list[float] | None = None
    df: int | None = None
    prevalence: float | None = None


@dataclass(frozen=True, kw_only=True)
class Imputation:
    kind: Literal["impute", "imputed"]
    m: int | None = None
    auxiliary: str | list[str] | None = None
    seed: int | None = None
    iterations: int | None = None
    within_bootstrap: bool | None = None
    column: str | None = None


Option = Inference | Sampling | Imputation


def pymed_option(option: Option, where: str) -> Any:
    """pymed's own object for the option. A key that belongs to another kind is refused."""
    option_class = OPTION_CLASSES[option.kind]
    arguments = given_fields(option, "kind")
    Section(arguments, where, inspect.signature(option_class).parameters)
    return option_class(**arguments)
