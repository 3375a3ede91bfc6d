"""The proportion mediated means one thing in every estimator."""

import numpy as np
import pytest
from support import ESTIMATORS, fit, natural, odds, value

# Without covariates these models are saturated, so all have the same four risks.
SATURATED = {
    "weighting": lambda d, f: natural(d, model="yb ~ a0 * a1", weighting="mb ~ a", family=f),
    "imputation": lambda d, f: natural(d, model="yb ~ a0 * a1", imputation="yb ~ a * mb", family=f),
    "inverse odds": lambda d, f: odds(d, outcome="yb ~ a", exposure="a ~ mb", family=f),
}


@pytest.mark.parametrize("family", ["linear", "logit", "probit", "poisson", "log_binomial"])
@pytest.mark.parametrize("estimator", SATURATED)
def test_prop_mediated_divides_differences_of_means(data, estimator, family):
    risks = data.groupby(["a", "mb"])["yb"].mean().unstack().to_numpy()
    shares = data.groupby("a")["mb"].value_counts(normalize=True).unstack().to_numpy()
    mean = risks @ shares.T
    right = (mean[1, 1] - mean[1, 0]) / (mean[1, 1] - mean[0, 0])
    assert value(fit(data, m="mb", rest=""), "prop_mediated") == pytest.approx(right)
    assert value(SATURATED[estimator](data, family), "prop_mediated") == pytest.approx(right)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_prop_mediated_log_divides_logarithms(data, estimator):
    result = estimator(data.assign(y=data["yb"]))
    for scale in set(result.tidy()["scale"]) - {"difference"}:
        indirect, total = (np.log(value(result, effect, scale)) for effect in ("tnie", "te"))
        assert value(result, "prop_mediated_log", scale) == pytest.approx(indirect / total)


def test_differences_have_no_proportion_of_logarithms(data):
    assert "prop_mediated_log" not in set(fit(data, "y").tidy()["effect"])
