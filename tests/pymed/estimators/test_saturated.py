"""On saturated models, every estimator is the mediation formula on the observed proportions."""

import numpy as np
import pytest
from support import rows

import pymed

pytestmark = pytest.mark.invariance
BINARY = ("logit", "probit", "cloglog", "cauchit", "log_binomial")
SANDWICH = pymed.Delta(cov="HC0")
NATURAL = {"exposure": "a", "mediators": "mb", "family": "linear"}
WORKING_MODELS = [{"weighting": "mb ~ a * s"}, {"imputation": "yb ~ a * mb * s"}]


@pytest.fixture
def table(data):
    return data.assign(s=(data["c"] > 0) * 1)


def by_counting(data):
    def mean(exposure, source):
        risks = data[data["a"] == exposure].groupby("mb")["yb"].mean()
        return risks @ data.loc[data["a"] == source, "mb"].value_counts(normalize=True)

    return np.array([mean(1, 0) - mean(0, 0), mean(1, 1) - mean(1, 0), mean(1, 1) - mean(0, 0)])


def effects(result, column="estimate"):
    return [rows(result, name, "difference")[column].item() for name in ("pnde", "tnie", "te")]


def by_formula(data, **options):
    models = {"outcome": "yb ~ a * mb * s", "mediator": "mb ~ a * s", "exposure": "a"}
    return pymed.mediate(data, **models, inference=SANDWICH, **options)


def assert_coincide(result, other):
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(effects(result, column), effects(other, column), rtol=1e-7)


def test_the_formula_is_a_count_of_the_table(table):
    strata = [by_counting(rows) for _, rows in table.groupby("s")]
    np.testing.assert_allclose(effects(by_formula(table, at={"s": 1})), strata[1])
    shares = table["s"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(effects(by_formula(table)), shares.to_numpy() @ strata)


@pytest.mark.parametrize("mediator", [*BINARY, "multinomial", "ordinal_logit", "ordinal_probit"])
@pytest.mark.parametrize("outcome", [*BINARY, "linear", "poisson"])
def test_the_families_coincide(table, outcome, mediator):
    result = by_formula(table, outcome_family=outcome, mediator_family=mediator)
    assert_coincide(result, by_formula(table))


@pytest.mark.parametrize("working", WORKING_MODELS, ids=lambda working: next(iter(working)))
def test_natural_effect_models_coincide(table, working):
    options = NATURAL | working
    within = pymed.natural_effects(table, model="yb ~ a0 * a1 * s", at={"s": 1}, **options)
    assert_coincide(within, by_formula(table, at={"s": 1}))
    overall = pymed.natural_effects(table, model="yb ~ a0 * a1", exposure_model="a ~ s", **options)
    assert_coincide(overall, by_formula(table))


def test_inverse_odds_coincide(table):
    models = {"outcome": "yb ~ a * s", "exposure": "a ~ mb * s", "mediators": "mb"}
    result = pymed.inverse_odds(table, **models, family="linear", at={"s": 1})
    assert_coincide(result, by_formula(table, at={"s": 1}))
