"""The option objects that all three estimators share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pymed import _limits
from pymed._errors import OptionError, check_between, check_choice, check_count, check_flag

_COVARIANCES = (None, "model", "HC0", "HC1", "HC2", "HC3")


def as_names(option: str, value: object) -> tuple[str, ...]:
    """One column name or several, as a tuple."""
    names = [value] if isinstance(value, str) else [] if value is None else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{option} must be a column name or a list of names, not {value!r}.")
    return tuple(dict.fromkeys(names))


def _check_draws(draws: int, seed: int | None, workers: int | None) -> None:
    check_count("draws", draws, 2, _limits.DRAWS)
    if seed is not None:
        check_count("seed", seed, 0)
    if workers is not None:
        check_count("workers", workers, 1, 1024)


@dataclass(frozen=True, kw_only=True)
class Delta:
    """Normal-theory inference by the delta method.

    `cov` is "model" or "HC0" to "HC3". The default is the model's own covariance where that is
    valid, and otherwise the sandwich that the estimator or the sampling design calls for.
    """

    cov: str | None = None

    def __post_init__(self) -> None:
        check_choice("cov", self.cov, _COVARIANCES)


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """The nonparametric bootstrap, with "percentile" or "bca" intervals.

    `replicate_weights` replaces the resampling: a matrix with one row per replicate and one column
    per row of the data, which multiplies any sampling weights. `workers` is the number of threads,
    and does not change the result.
    """

    draws: int = 1000
    seed: int | None = None
    interval: str = "percentile"
    replicate_weights: Any = field(default=None, repr=False, compare=False)
    workers: int | None = None

    def __post_init__(self) -> None:
        _check_draws(self.draws, self.seed, self.workers)
        check_choice("interval", self.interval, ("percentile", "bca"))
        if self.replicate_weights is not None and self.seed is not None:
            raise OptionError("With replicate_weights nothing is random. Leave out seed.")


@dataclass(frozen=True, kw_only=True)
class QuasiBayes:
    """Draws of the parameters from their normal approximation (Imai, Keele and Tingley 2010)."""

    draws: int = 1000
    seed: int | None = None
    cov: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        _check_draws(self.draws, self.seed, self.workers)
        check_choice("cov", self.cov, _COVARIANCES)


@dataclass(frozen=True, kw_only=True)
class Survey:
    """A complex sample, by the names of its design columns. Clusters are nested in strata.

    `domain` is true in the rows of the subgroup to analyse. Give the whole survey with it, because
    the sampling units outside the subgroup count towards the variance. `fpc` holds each stratum's
    number of sampling units in the population, or the fraction of them that was sampled.
    """

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    domain: str | None = None
    fpc: str | None = None

    def __post_init__(self) -> None:
        columns = (self.weights, self.cluster, self.strata, self.domain, self.fpc)
        given = [name for name in columns if name is not None]
        if not given or not all(isinstance(name, str) for name in given):
            raise OptionError(
                "Survey needs weights=, cluster=, strata=, domain= or fpc=, each the name of a "
                "column of the data."
            )


@dataclass(frozen=True, kw_only=True)
class CaseControl:
    """A sample drawn on a binary outcome. `prevalence` is the outcome's in the population."""

    prevalence: float | None = None

    def __post_init__(self) -> None:
        if self.prevalence is not None:
            check_between("prevalence", self.prevalence, 0, 1)


@dataclass(frozen=True, kw_only=True)
class Impute:
    """Multiple imputation by chained equations.

    `auxiliary` columns help to impute and are not analysed. `within_bootstrap` imputes afresh
    inside each bootstrap replicate (Nguyen et al. 2015), in place of Rubin's rules.
    """

    m: int = 20
    auxiliary: str | Sequence[str] | None = ()
    seed: int | None = None
    iterations: int = 10
    within_bootstrap: bool = False

    def __post_init__(self) -> None:
        check_flag("within_bootstrap", self.within_bootstrap)
        check_count("m", self.m, 1 if self.within_bootstrap else 2, _limits.IMPUTATIONS)
        check_count("iterations", self.iterations, 1, _limits.IMPUTATIONS)
        if self.seed is not None:
            check_count("seed", self.seed, 0)
        object.__setattr__(self, "auxiliary", as_names("auxiliary", self.auxiliary))


@dataclass(frozen=True, kw_only=True)
class Imputed:
    """The data were imputed elsewhere: a list of frames, or one long frame.

    `column` numbers the imputations of a long frame. Number 0, the incomplete original that mice
    and Stata can include, is set aside.
    """

    column: str = ".imp"


Inference = Delta | Bootstrap | QuasiBayes
Sampling = Survey | CaseControl | None
Missing = str | Impute | Imputed
