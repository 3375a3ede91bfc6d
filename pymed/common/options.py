"""The option objects that all three estimators share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pymed.common import size_limits
from pymed.common.errors import (
    OptionError,
    check_between,
    check_choice,
    check_count,
    check_flag,
    listed,
)

COVARIANCES = ("model", "HC0", "HC1", "HC2", "HC3")
MISSING_RULES = ("drop", "error")
INTERVALS = ("percentile", "bca")
REPLICATE_TYPES = ("bootstrap", "jackknife", "brr", "fay")


def as_names(option: str, value: object) -> tuple[str, ...]:
    """One column name or several, as a tuple."""
    if value is None:
        return ()
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{option} must be a column name or a list of names, not {value!r}.")
    return tuple(dict.fromkeys(names))


def _check_draws(draws: int, seed: int | None, workers: int | None) -> None:
    check_count("draws", draws, 2, size_limits.DRAWS)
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
        check_choice("cov", self.cov, (None, *COVARIANCES))


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """The nonparametric bootstrap, with "percentile" or "bca" intervals.

    `replicate_weights` replaces the resampling: a matrix with one row per replicate and one column
    per row of the data, which multiplies any sampling weights. For the replicate weights that a
    survey publishes, use `Survey`. `workers` is the number of threads, and does not change the
    result.
    """

    draws: int = 1000
    seed: int | None = None
    interval: str = "percentile"
    replicate_weights: Any = field(default=None, repr=False, compare=False)
    workers: int | None = None

    def __post_init__(self) -> None:
        _check_draws(self.draws, self.seed, self.workers)
        check_choice("interval", self.interval, INTERVALS)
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
        check_choice("cov", self.cov, (None, *COVARIANCES))


@dataclass(frozen=True, kw_only=True)
class Survey:
    """A complex sample, by the names of its design columns. Clusters are nested in strata.

    `domain` is true in the rows of the subgroup to analyse. Give the whole survey with it, because
    the sampling units outside the subgroup count towards the variance. `fpc` holds each stratum's
    number of sampling units in the population, or the fraction of them that was sampled.

    A survey that publishes replicate weights needs `weights`, `replicate_weights` and
    `replicate_type` in place of its clusters and strata. `replicate_weights` is a list of columns,
    or the start of their names if a number follows it. The type is "bootstrap", "jackknife", "brr"
    or "fay", which also needs Fay's coefficient in `fay`. If the survey's guide gives the factor on
    each squared difference, as for a stratified jackknife, put it in `replicate_scale`: one number,
    or one for each replicate. `df` is the degrees of freedom, if the guide states them.
    """

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    domain: str | None = None
    fpc: str | None = None
    replicate_weights: str | Sequence[str] | None = None
    replicate_type: str | None = None
    fay: float | None = None
    replicate_scale: float | Sequence[float] | None = None
    df: int | None = None

    def __post_init__(self) -> None:
        if self.df is not None:
            check_count("df", self.df, 1)
        if self.replicate_weights is not None:
            self._check_replicates()
        elif (self.replicate_type, self.fay) != (None, None) or self.replicate_scale is not None:
            raise OptionError(
                "replicate_type, fay and replicate_scale describe replicate weights. Name their "
                "columns with replicate_weights=."
            )
        columns = (self.weights, self.cluster, self.strata, self.domain, self.fpc)
        given = [name for name in columns if name is not None]
        if not given or not all(isinstance(name, str) for name in given):
            raise OptionError(
                "Survey needs weights=, cluster=, strata=, domain= or fpc=, each the name of a "
                "column of the data."
            )

    def _check_replicates(self) -> None:
        if not isinstance(self.replicate_weights, str):
            given: Any = self.replicate_weights
            names = given.tolist() if hasattr(given, "tolist") and given.ndim == 1 else given
            if not isinstance(names, Sequence):
                raise OptionError("replicate_weights takes the names of columns, not their values.")
            object.__setattr__(self, "replicate_weights", as_names("replicate_weights", names))
        if self.weights is None:
            raise OptionError("replicate_weights needs the full sample's weights. Give weights=.")
        if (self.cluster, self.strata, self.fpc) != (None, None, None):
            raise OptionError(
                "Replicate weights already carry the design. Leave out cluster, strata and fpc."
            )
        if self.replicate_type is None:
            raise OptionError(
                "Say how the replicate weights were made, as the survey's guide does, with "
                f"replicate_type=: one of {listed(REPLICATE_TYPES)}."
            )
        check_choice("replicate_type", self.replicate_type, REPLICATE_TYPES)
        if (self.replicate_type == "fay") != (self.fay is not None):
            raise OptionError(
                "replicate_type='fay' and Fay's coefficient, such as fay=0.5, go together. Give "
                "both or neither."
            )
        if self.fay is not None:
            check_between("fay", self.fay, 0, 1)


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
        check_count("m", self.m, 1 if self.within_bootstrap else 2, size_limits.IMPUTATIONS)
        check_count("iterations", self.iterations, 1, size_limits.IMPUTATIONS)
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
