"""Inverse odds weighting and natural effect models, where the right value is known."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, natural, odds, value

import pymed
from pymed import rcompat as r


def continuous(rows, confounding=0.5, seed=2):
    """The direct effect of one unit is 0.4, and the indirect effect 0.3."""
    random = np.random.default_rng(seed)
    c = random.normal(size=rows)
    a = confounding * c + random.normal(size=rows)
    m = 0.5 * a + 0.5 * c + random.normal(size=rows)
    y = 0.4 * a + 0.6 * m + c + random.normal(size=rows)
    return pd.DataFrame({"a": a, "c": c, "m": m, "y": y})


@pytest.mark.filterwarnings("ignore:The weights are extreme")
@pytest.mark.parametrize("origin", [0, 30])
def test_inverse_odds_ratio_weights_find_the_truth_at_any_origin(origin):
    data = continuous(50_000)
    options = {"exposure": "a ~ m + c", "mediators": "m", "control": 0, "treated": 1}
    result = odds(data.assign(m=data["m"] + origin), **options)
    assert value(result, "tnie") == pytest.approx(0.3, abs=0.03)


@pytest.mark.filterwarnings("ignore:The weights are extreme")
@pytest.mark.parametrize("family", ["logit", "probit"])
def test_inverse_odds_ratio_weights_ignore_the_coding_of_the_mediators(data, family):
    options = {
        "exposure": "a ~ m * c + factor(mo) + mb",
        "mediators": ["m", "mo", "mb"],
        "weighting": "odds_ratio",
        "exposure_family": family,
    }
    recoded = data.assign(m=1e6 * (data["m"] + 30), mo=2 - data["mo"], mb=data["mb"] + 1)
    assert_same(odds(recoded, **options), odds(data, **options), rtol=1e-7)


POPULATION = {"model": "y ~ a0 + a1", "mediators": "m", "control": 0, "treated": 1}
WORKING = [{"imputation": "y ~ a + m + c"}, {"weighting": "m ~ a + c"}]


@pytest.mark.filterwarnings("ignore:The weights are extreme")
@pytest.mark.parametrize("working", WORKING)
def test_population_effects_of_a_continuous_exposure(working):
    result = natural(continuous(100_000), exposure_model="a ~ c", **POPULATION, **working)
    assert value(result, "pnde") == pytest.approx(0.4, abs=0.04)
    assert value(result, "tnie") == pytest.approx(0.3, abs=0.04)


def test_population_effects_of_a_heaped_count_exposure():
    random, n = np.random.default_rng(3), 60_000
    c = random.binomial(1, 0.5, n)
    a = random.poisson(np.exp(-3.6 + 0.8 * c))
    m = 0.5 * a + c + random.normal(size=n)
    data = pd.DataFrame({"a": a, "c": c, "m": m, "y": 0.4 * a + 0.6 * m + c})
    data["y"] += random.normal(size=n)
    options = {"exposure_model": "a ~ c", "exposure_family": "poisson"}
    result = natural(data, **options, **POPULATION, **WORKING[0])
    assert value(result, "pnde") == pytest.approx(0.4, abs=0.05)
    assert value(result, "tnie") == pytest.approx(0.3, abs=0.05)


@pytest.mark.filterwarnings("ignore:The exposure's effect is not adjusted")
def test_copies_of_a_randomised_exposure_do_not_follow_a_covariate():
    data = continuous(500, confounding=0.0)
    result = natural(data, **POPULATION, **WORKING[0])
    slope = r.lm("y ~ a + m + c", data).coefficients["a"]
    assert value(result, "pnde") == pytest.approx(slope)


@pytest.mark.filterwarnings("ignore:The weights are extreme")
def test_medflexs_bias_is_repeated_only_with_a_warning():
    data = continuous(5000)
    native = natural(data, exposure_model="a ~ c", **POPULATION, **WORKING[0])
    with pytest.warns(pymed.PymedWarning, match="medflex's") as caught:
        expanded = r.neImpute("y ~ a + m + c", data=data)
        ported = r.neModel("y ~ a0 + a1", r.gaussian, expanded, r.glm("a ~ c", data=data), "robust")
        repeated = r.as_medflex(native)
    assert sum("they are biased" in str(each.message) for each in caught) == 2
    assert value(repeated, "pnde") == pytest.approx(ported.coefficients["a0"])
    assert value(repeated, "pnde") > 0.65


@pytest.mark.filterwarnings("ignore:The weights are extreme")
def test_the_sandwich_allows_for_a_normal_mediators_variance():
    random, n = np.random.default_rng(9), 10_000
    a = random.binomial(1, 0.5, n)
    m = 0.9 * a + random.normal(size=n)
    data = pd.DataFrame({"a": a, "m": m, "y": 0.4 * a + m + 0.2 * random.normal(size=n)})
    options = {"model": "y ~ a0 + a1", "mediators": "m", "weighting": "m ~ a"}
    default = natural(data, **options)
    resampled = natural(data, **options, inference=pymed.Bootstrap(seed=1))
    right = value(resampled, "pnde", column="std_error")
    assert value(default, "pnde", column="std_error") == pytest.approx(right, rel=0.1)
    with pytest.warns(pymed.PymedWarning, match="variance of the mediator model as known"):
        assert value(r.as_medflex(default), "pnde", column="std_error") > 1.25 * right
