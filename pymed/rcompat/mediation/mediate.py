"""`mediate`, and the tests on its result."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pymed.common import size_limits
from pymed.common.errors import (
    FitError,
    LimitError,
    OptionError,
    check_between,
    check_choice,
    check_count,
    check_flag,
    warn,
)
from pymed.common.numeric import Array, quietly
from pymed.data.columns import label
from pymed.inference.intervals import too_few_draws
from pymed.rcompat import printing
from pymed.rcompat.fits.from_statsmodels import as_fitted
from pymed.rcompat.fits.functions import Fit, Fitted, Polr
from pymed.rcompat.mediation.pair import Pair, doubts_shared_with_r, faults_of_r, pair_of
from pymed.rcompat.mediation.simulation import Simulation
from pymed.rcompat.stream.generator import has_accurate_eigenvalues
from pymed.results.text import aligned

_ROUNDING = 1e-14
_BOOTSTRAP_CELLS = 2_000_000_000
_ROWS = {
    "d0": "ACME (control)",
    "d1": "ACME (treated)",
    "z0": "ADE (control)",
    "z1": "ADE (treated)",
    "tau": "Total Effect",
    "n0": "Prop. Mediated (control)",
    "n1": "Prop. Mediated (treated)",
    "d_avg": "ACME (average)",
    "z_avg": "ADE (average)",
    "n_avg": "Prop. Mediated (average)",
}
_PLAIN_ROWS = {"d1": "ACME", "z0": "ADE", "tau": "Total Effect", "n0": "Prop. Mediated"}


def _effects(means: Array, is_ordinal: bool) -> dict[str, Array]:
    """From means (exposure, source, category, draw) to each effect's (draw, category)."""
    if is_ordinal:
        means = -np.diff(means, axis=2, prepend=1.0, append=0.0)
    y = means.swapaxes(2, 3)
    found = {"d0": y[0, 1] - y[0, 0], "d1": y[1, 1] - y[1, 0]}
    found |= {"z0": y[1, 0] - y[0, 0], "z1": y[1, 1] - y[0, 1], "tau": y[1, 1] - y[0, 0]}
    for values in found.values():
        # As many simulated events under both exposures is an exact zero, on neither side of a test.
        values[np.abs(values) < _ROUNDING * np.abs(y[0, 0])] = 0.0
    if not is_ordinal:
        found |= {f"n{t}": found[f"d{t}"] / found["tau"] for t in (0, 1)}
        found |= {f"{x}_avg": (found[f"{x}0"] + found[f"{x}1"]) / 2 for x in "dzn"}
    return found


def _limits_of(draws: Array, level: float, bca: bool = False) -> Array:
    """(limit, category). R's "bca" centres on the draws' mean, and takes its acceleration there."""
    shares = np.outer([(1 - level) / 2, (1 + level) / 2], np.ones(draws.shape[1]))
    if bca:
        gaps = draws.mean(axis=0) - draws
        bias = special.ndtri((gaps > 0).mean(axis=0))
        acceleration = (gaps**3).sum(axis=0) / (6 * (gaps**2).sum(axis=0) ** 1.5)
        shifted = bias + special.ndtri(shares)
        shares = np.nan_to_num(special.ndtr(bias + shifted / (1 - acceleration * shifted)), nan=0.5)
    return np.column_stack([np.quantile(x, q) for x, q in zip(draws.T, shares.T, strict=True)])


def _p_values(draws: Array, estimate: Array) -> Array:
    smaller = np.minimum((draws > 0).mean(axis=0), (draws < 0).mean(axis=0))
    return np.where(estimate == 0, 1.0, 2 * smaller)


class Mediation(printing.Parts):
    """R's `mediate` object, with `_` for `.`: d0, d0_ci, d0_p, d0_sims, tau_coef, n_avg and so on.

    With a `polr` outcome each has one column per category.
    """

    def __init__(
        self,
        pair: Pair,
        options: dict[str, Any],
        estimates: dict[str, Array],
        draws: dict[str, Array],
    ) -> None:
        self._pair, self._options, self._estimates, self._draws = pair, options, estimates, draws
        self.boot, self.boot_ci_type = options["boot"], options["boot_ci_type"]
        self.sims, self.conf_level = options["sims"], options["conf_level"]
        self.treat, self.mediator, self.covariates = pair.treat, pair.mediator, pair.at or None
        self.control_value, self.treat_value = pair.values
        self.model_m, self.model_y = map(Fit, pair.models)
        self.INT, self.nobs = pair.interacts, pair.mediator_model.design.rows
        self._values = {}
        for name, estimate in estimates.items():
            limits = _limits_of(
                draws[name], self.conf_level, self.boot and self.boot_ci_type == "bca"
            )
            self._values["tau_coef" if name == "tau" else name] = self._shaped(estimate)
            self._values[f"{name}_ci"] = self._shaped(limits)
            self._values[f"{name}_p"] = self._shaped(_p_values(draws[name], estimate))
            self._values[f"{name}_sims"] = self._shaped(draws[name])

    def _shaped(self, values: Array) -> Any:
        if isinstance(self._pair.outcome_model, Polr):
            return values
        return float(values[0]) if values.ndim == 1 else values[:, 0]

    def summary(self) -> str:
        method = {"perc": "Percentile", "bca": "BCa"}[self.boot_ci_type]
        inference = f"Nonparametric Bootstrap Confidence Intervals with the {method} Method"
        lines = [
            "Causal Mediation Analysis",
            inference if self.boot else "Quasi-Bayesian Confidence Intervals",
        ]
        if self.covariates:
            lines.append(
                "(Inference Conditional on the Covariate Values Specified in `covariates')"
            )
        outcome = self._pair.outcome_model
        lines += self._by_category() if isinstance(outcome, Polr) else [self._table()]
        lines += [f"Sample Size Used: {self.nobs}", f"Simulations: {self.sims}"]
        return printing.page("\n\n".join(lines))

    def _table(self) -> str:
        is_plain = not self.INT and self._pair.outcome_model.family.link.name == "identity"
        rows, values = _PLAIN_ROWS if is_plain else _ROWS, self._values
        numbers = np.array([[self._estimates[name][0], *values[f"{name}_ci"]] for name in rows])
        shown = np.reshape(printing.in_common(numbers.ravel()), numbers.shape).T.tolist()
        level = f"{100 * self.conf_level:g}% CI"
        columns = dict(zip(("Estimate", f"{level} Lower", f"{level} Upper"), shown, strict=True))
        p_values = np.array([values[f"{name}_p"] for name in rows])
        return printing.with_stars(list(rows.values()), columns, "p-value", p_values, self.sims)

    def _by_category(self) -> list[str]:
        tails = [f"{50 + side * 50 * self.conf_level:g}%" for side in (-1, 1)]
        headings = [f"Pr(Y={label(level)})" for level in self._pair.outcome_model.response.levels]
        tables = []
        for name, estimate in self._estimates.items():
            numbers = np.vstack([estimate, self._values[f"{name}_ci"]]).T
            columns = {
                heading: [*printing.in_common(column, 3), printing.p_value(p, self.sims)]
                for heading, column, p in zip(
                    headings, numbers, self._values[f"{name}_p"], strict=True
                )
            }
            tables.append(
                "\n".join(aligned({"": [_ROWS[name], *tails, "p-value"], **columns}, [""]))
            )
        return tables


def covariance_of(model: Fitted, pair: Pair, options: Mapping[str, Any]) -> Array:
    if pair.clusters is not None:
        return model.clustered_covariance(pair.clusters)
    return (
        model.robust_covariance(options["type"] or "HC3")
        if options["robustSE"]
        else model.covariance()
    )


@quietly
def _run(pair: Pair, options: dict[str, Any]) -> Mediation:
    simulation, sims = Simulation(pair), options["sims"]
    is_ordinal = isinstance(pair.outcome_model, Polr)
    for caution in too_few_draws(sims, options["conf_level"]):
        warn(caution)
    if options["boot"]:
        original, means, causes = simulation.bootstrap(sims)
        estimates = {name: values[0] for name, values in _effects(original, is_ordinal).items()}
        for cause, count in Counter(causes).items():
            warn(
                f"{count} of {sims} replicates are left out, where R stops or keeps them: {cause}."
            )
    else:
        covariances = [covariance_of(model, pair, options) for model in pair.models]
        if not all(map(has_accurate_eigenvalues, covariances)):
            warn(
                "R's mediate gives other limits here, because its draws lose their precision when "
                "variables differ this much in their units. These are right. Rescale the largest "
                "or smallest variable, and the two agree."
            )
        means = simulation.quasi_bayes(sims, covariances)
    if not means.size or not np.isfinite(means).all():
        raise FitError(
            "The outcome model is undefined at some simulated mediators, or no replicate could be "
            "fitted. Model a positive mediator with the Gamma family, or simplify the models."
        )
    draws = _effects(means, is_ordinal)
    if not options["boot"]:
        estimates = {name: values.mean(axis=0) for name, values in draws.items()}
        estimates |= {name: np.median(draws[name], axis=0) for name in ("n0", "n1")}
        estimates["n_avg"] = (estimates["n0"] + estimates["n1"]) / 2
    return Mediation(pair, options, estimates, draws)


def mediate(
    model_m: Any,
    model_y: Any,
    sims: int = 1000,
    boot: bool = False,
    boot_ci_type: str = "perc",
    treat: str = "treat.name",
    mediator: str = "med.name",
    covariates: Mapping[str, Any] | None = None,
    *,
    conf_level: float = 0.95,
    control_value: Any = 0,
    treat_value: Any = 1,
    long: bool = True,
    dropobs: bool = False,
    robustSE: bool = False,
    cluster: Any = None,
    type: str | None = None,
) -> Mediation:
    """`mediation::mediate`, on R's random stream: after the same `set_seed`, the same numbers.

    The models come from `lm`, `glm` or `polr`, or from statsmodels' formula interface. `cluster` is
    a column's name or one value for each row. The draws are kept whatever `long` is.
    """
    check_count("sims", sims, 2, size_limits.DRAWS)
    check_choice("boot_ci_type", boot_ci_type, ("perc", "bca"))
    check_between("conf_level", conf_level, 0, 1)
    for option, flag in {
        "boot": boot,
        "long": long,
        "dropobs": dropobs,
        "robustSE": robustSE,
    }.items():
        check_flag(option, flag)
    if robustSE and cluster is not None:
        raise OptionError("Choose either robustSE or cluster, not both.")
    if type is not None and not robustSE:
        raise OptionError("type chooses among robust covariances, so it needs robustSE=True.")
    models = as_fitted(model_m, "model_m"), as_fitted(model_y, "model_y")
    values = control_value, treat_value
    pair = quietly(pair_of)(*models, treat, mediator, values, covariates, cluster, dropobs)
    if isinstance(pair.outcome_model, Polr) and not boot:
        boot = True
        warn("A polr outcome needs the bootstrap, so it is used, as in R.")
    if boot and sims * pair.mediator_model.design.rows > _BOOTSTRAP_CELLS:
        raise LimitError(
            f"R's order of draws needs all sims x rows indices at once, and the limit is "
            f"{_BOOTSTRAP_CELLS:,}. Use fewer, or pymed.mediate, which has no such limit."
        )
    if boot and (robustSE or cluster is not None):
        warn(
            "As in R, the bootstrap ignores robustSE and cluster. To resample clusters, "
            "use pymed.mediate with sampling=Survey(cluster=)."
        )
    for doubt in quietly(doubts_shared_with_r)(pair, not (boot or robustSE) and cluster is None):
        warn(doubt)
    faults = faults_of_r(pair, boot)
    if boot_ci_type == "bca" and isinstance(pair.outcome_model, Polr):
        faults.append("its BCa limits for a polr outcome are NaN")
    if faults:
        warn(
            f"R's mediate gives another answer here, because {'; '.join(faults)}. This one is "
            "right."
        )
    options = {"sims": sims, "boot": boot, "boot_ci_type": boot_ci_type, "conf_level": conf_level}
    return _run(pair, options | {"robustSE": robustSE, "type": type})


@dataclass(frozen=True, repr=False)
class HTest:
    """R's `htest`."""

    name: str
    statistic: Any
    p_value: Any
    conf_int: Array
    conf_level: float

    def __repr__(self) -> str:
        shown = (
            np.array2string(np.asarray(x), precision=6) for x in (self.statistic, self.p_value)
        )
        return (
            f"Test of {self.name} = 0\n\n{self.name} = {next(shown)}, p-value = {next(shown)}\n"
            f"{100 * self.conf_level:g} percent confidence interval:\n{self.conf_int}\n"
        )


def _difference(
    name: str, level: float, one: tuple[Mediation, str], other: tuple[Mediation, str]
) -> HTest:
    check_between("conf_level", level, 0, 1)
    (first, left), (second, right) = one, other
    count = min(len(first._draws[left]), len(second._draws[right]))
    estimate = first._estimates[left] - second._estimates[right]
    draws = first._draws[left][:count] - second._draws[right][:count]
    parts = (estimate, _p_values(draws, estimate), _limits_of(draws, level))
    statistic, p_value, limits = map(first._shaped, parts)
    return HTest(name, statistic, p_value, limits, level)


def require_mediation(x: Any) -> None:
    if not isinstance(x, Mediation):
        raise OptionError(
            f"This needs the result of rcompat.mediate, not a {x.__class__.__name__}."
        )


def test_TMint(x: Mediation, conf_level: float | None = None) -> HTest:
    """`mediation::test.TMint`: does the indirect effect differ between the exposure groups?"""
    require_mediation(x)
    if not x.INT:
        raise OptionError(
            "The outcome model has no exposure-mediator interaction to test. Add one."
        )
    return _difference("ACME(1) - ACME(0)", conf_level or x.conf_level, (x, "d1"), (x, "d0"))


def test_modmed(
    object: Mediation,
    covariates_1: Mapping[str, Any],
    covariates_2: Mapping[str, Any],
    sims: int | None = None,
    conf_level: float | None = None,
) -> list[HTest]:
    """`mediation::test.modmed`: do the effects differ between two sets of covariate values?"""
    require_mediation(object)
    check_count("sims", sims or object.sims, 2, size_limits.DRAWS)
    options = object._options | {"sims": sims or object.sims}
    first, second = (_run(object._pair.given(at), options) for at in (covariates_1, covariates_2))
    names = {"d1": "ACME(1|{})", "d0": "ACME(0|{})", "z1": "ADE(1|{})", "z0": "ADE(0|{})"}
    if not object.INT:
        names = {"d1": "ACME({})", "z0": "ADE({})"}
    return [
        _difference(
            f"{name.format('covariates.1')} - {name.format('covariates.2')}",
            conf_level or object.conf_level,
            (first, effect),
            (second, effect),
        )
        for effect, name in names.items()
    ]


# pytest would collect these by their names from any test module that imports them.
test_TMint.__test__ = test_modmed.__test__ = False  # type: ignore[attr-defined]
