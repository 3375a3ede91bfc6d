"""The default covariance holds where the models' own does not."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import assert_same, fit, natural, value

from pymed import Delta, PymedWarning, QuasiBayes


def error(result, effect, scale=None):
    return value(result, effect, scale, "std_error")


@pytest.fixture
def chained():
    """The mediator follows the intermediate confounder closely."""
    random, n = np.random.default_rng(1), 4000
    a = random.binomial(1, 0.5, n)
    between = 0.3 * a + random.normal(size=n)
    m = 0.3 * a + 1.5 * between + 0.4 * random.normal(size=n)
    y = 0.2 * a + m + 1.5 * between + random.normal(size=n)
    data = pd.DataFrame({"a": a, "l": between, "m": m, "y": y})
    return lambda **options: fit(
        data, rest="", outcome="y ~ a + m + l", intermediate="l ~ a", **options
    ), data


@pytest.mark.parametrize("inference", [Delta(), QuasiBayes(draws=4000, seed=1)])
def test_interventional_models_move_together(chained, inference):
    analyse, data = chained
    # In linear models the total effect is the crude difference.
    right = smf.ols("y ~ a", data).fit(cov_type="HC0").bse["a"]
    assert error(analyse(inference=inference), "te") == pytest.approx(right, rel=0.03)


def test_the_models_own_covariance_is_still_offered_with_a_warning(chained):
    analyse, _ = chained
    with pytest.warns(PymedWarning, match="move together"):
        separate = analyse(inference=Delta(cov="model"))
    assert error(separate, "te") < 0.85 * error(analyse(), "te")


@pytest.mark.parametrize("outcome", ["yb", "yn"])
def test_a_poisson_outcome_gets_the_sandwich(data, outcome):
    formula = f"{outcome} ~ a + m + c"
    right = smf.poisson(formula, data).fit(cov_type="HC0", disp=0).bse["a"]
    result = fit(data, outcome=formula, outcome_family="poisson")
    assert error(result, "cde", "ratio") == pytest.approx(right, rel=1e-6)
    with pytest.warns(PymedWarning, match="variance to equal the mean"):
        fit(data, outcome=formula, outcome_family="poisson", inference=Delta(cov="model"))


def test_counts_that_are_poisson_may_keep_their_variance(data):
    result = fit(data, "yp", outcome_family="poisson", inference=Delta(cov="model"))
    assert "model-based" in result.summary()


@pytest.mark.parametrize(
    "options",
    [
        {"y": "yb", "outcome_family": "linear"},
        {"y": "y", "m": "mb", "mediator_family": "linear"},
        {"y": "y", "m": "mn", "mediator_family": "poisson"},
        {"outcome": "yb ~ a + m", "mediator_family": "bridge"},
    ],
)
def test_other_false_variances_get_the_sandwich(data, options):
    assert_same(fit(data, **options), fit(data, inference=Delta(cov="HC0"), **options))


@pytest.mark.parametrize(("mediator", "family"), [("mn", "negbin"), ("mb", "logit")])
def test_a_false_poisson_distribution_is_flagged_where_it_is_integrated(data, mediator, family):
    advice = f"mediator_family='{family}'"
    with pytest.warns(PymedWarning, match=advice):
        fit(data, m=mediator, mediator_family="poisson")
    with pytest.warns(PymedWarning, match=advice):
        natural(
            data, mediators=mediator, weighting=f"{mediator} ~ a + c", mediator_family="poisson"
        )


@pytest.mark.parametrize("cov", ["HC0", "HC1", "HC3"])
def test_firths_sandwich_does_not_vanish_in_a_group_without_events(data, cov):
    data.loc[(data["a"] == 0) & (data["mb"] == 0), "yb"] = 0
    options = {"m": "mb", "rest": "", "firth": True}
    sandwich, model = fit(data, inference=Delta(cov=cov), **options), fit(data, **options)
    # In a saturated model the two are the same, up to terms of the order of 1 / n.
    right = error(model, "cde", "odds_ratio")
    assert error(sandwich, "cde", "odds_ratio") == pytest.approx(right, rel=0.01)


def test_quasi_bayes_says_when_the_covariates_add_to_the_error(data):
    data["y"] += 3 * data["a"] * data["c"]
    formula = "y ~ a * (m + c)"
    with pytest.warns(PymedWarning, match=r"up to \d+% wider") as caught:
        drawn = fit(data, outcome=formula, inference=QuasiBayes(draws=4000, seed=1))
    widening = error(fit(data, outcome=formula), "pnde") / error(drawn, "pnde") - 1
    stated = int(re.search(r"(\d+)%", str(caught[0].message))[1])
    assert stated == pytest.approx(100 * widening, abs=4)
