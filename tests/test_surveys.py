"""Survey designs: degrees of freedom, subgroups and finite populations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ESTIMATORS, GOLDEN, assert_same, fit, rows, value

from pymed import (
    Bootstrap,
    DataError,
    Delta,
    Impute,
    Imputed,
    OptionError,
    PymedWarning,
    QuasiBayes,
    Survey,
)

pytestmark = pytest.mark.filterwarnings("ignore:The design has only")
DESIGN = {"weights": "weight", "cluster": "cluster", "strata": "stratum"}


@pytest.fixture
def survey():
    """Fourteen clusters in seven strata."""
    data = pd.read_csv(GOLDEN / "data" / "survey.csv")
    return data.assign(y=data["m"] + data["event"], yb=data["event"], mb=data["m"] > 0.3)


def reach(result, effect="te"):
    """The interval's half-width, in standard errors."""
    row = rows(result, effect).iloc[0]
    return (row["conf_high"] - row["conf_low"]) / 2 / row["std_error"]


@pytest.mark.parametrize(
    ("inference", "tolerance"),
    [
        (Delta(), 1e-9),
        (QuasiBayes(draws=20_000, seed=1), 0.03),
        (Bootstrap(draws=5000, seed=1), 0.05),
    ],
)
def test_intervals_use_the_designs_degrees_of_freedom(survey, inference, tolerance):
    result = fit(survey, "y", sampling=Survey(**DESIGN), inference=inference)
    assert reach(result) == pytest.approx(stats.t.ppf(0.975, 7), rel=tolerance)
    assert "7 degrees of freedom" in result.summary()


def test_tests_of_coefficients_use_them_too(survey):
    table = fit(survey, "y", sampling=Survey(**DESIGN)).hypothesis(["a = 0", "c = 0"])
    single, joint = table.iloc[0], table.iloc[-1]
    assert single["p_value"] == pytest.approx(stats.f.sf(single["statistic"], 1, 7))
    assert joint["p_value"] == pytest.approx(stats.f.sf(joint["statistic"] * 6 / 14, 2, 6))


def test_imputation_cannot_add_degrees_of_freedom(survey):
    survey["c"] = survey["c"].mask(survey.index % 20 == 0)
    result = fit(survey, "y", sampling=Survey(**DESIGN), missing=Impute(m=5, seed=1))
    assert reach(result) > stats.t.ppf(0.975, 7)


@pytest.mark.filterwarnings("ignore:The weights are extreme")
@pytest.mark.parametrize("inference", [Delta(), Bootstrap(draws=50, seed=1)])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_domain_is_the_survey_with_no_weight_outside_it(survey, estimator, inference):
    inside = survey["subgroup"]
    zeroed = survey.assign(weight=survey["weight"] * inside)
    # Rows outside the subgroup may hold anything.
    spoilt = survey.assign(c=survey["c"].where(inside, np.inf), a=survey["a"].where(inside))
    design = Survey(**DESIGN, domain="subgroup")
    result = estimator(spoilt, sampling=design, inference=inference, missing="error")
    assert_same(
        result, estimator(zeroed, sampling=Survey(**DESIGN), inference=inference), rtol=1e-6
    )
    assert (result.rows_used, result.rows_dropped) == (inside.sum(), 0)


def test_a_filtered_survey_is_sent_to_domain(survey):
    with pytest.raises(DataError, match="one sampling unit.*domain="):
        fit(survey[survey["subgroup"]], sampling=Survey(**DESIGN))


@pytest.mark.parametrize("inference", [Delta(), Bootstrap(draws=400, seed=1)])
@pytest.mark.parametrize("population", [8, 0.25])
def test_a_finite_population_shrinks_the_variance(survey, inference, population):
    survey["size"] = population
    errors = [
        value(fit(survey, "y", sampling=design, inference=inference), "te", column="std_error")
        for design in (Survey(**DESIGN, fpc="size"), Survey(**DESIGN))
    ]
    assert errors[0] / errors[1] == pytest.approx(np.sqrt(0.75), rel=0.02)


@pytest.mark.parametrize("inference", [Delta(), Bootstrap(draws=200, seed=1, interval="bca")])
def test_a_stratum_taken_whole_may_have_one_unit(survey, inference):
    survey = survey[survey["cluster"] > 0].assign(size=lambda d: np.where(d["stratum"], 9, 1))
    result = fit(survey, "y", sampling=Survey(**DESIGN, fpc="size"), inference=inference)
    assert 2 < reach(result) < 3.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": "cluster"}, "must be True"),
        ({"domain": "nobody"}, "must be True"),
        ({"domain": "unknown"}, "Set it to False"),
        ({"domain": "one_cluster"}, "no degrees of freedom"),
        ({"fpc": "weight"}, "varies within stratum"),
        ({"fpc": "too_small"}, "2 units in the sample and 1.5"),
        ({"fpc": "c"}, "positive number"),
    ],
)
def test_design_columns_that_cannot_be_right(survey, options, message):
    survey = survey.assign(
        nobody=False,
        unknown=survey["a"].mask(survey.index == 0),
        one_cluster=survey["cluster"] == 3,
        too_small=1.5,
    )
    with pytest.raises(DataError, match=message):
        fit(survey, sampling=Survey(**DESIGN, **options))


def test_a_finite_population_is_not_imputed_inside_the_bootstrap(survey):
    with pytest.raises(OptionError, match="Leave out within_bootstrap"):
        fit(
            survey,
            sampling=Survey(**DESIGN, fpc="population"),
            inference=Bootstrap(),
            missing=Impute(within_bootstrap=True),
        )


def test_design_columns_that_differ_between_imputations(survey):
    sets = [survey, survey.assign(weight=survey["weight"][::-1].to_numpy())]
    with pytest.warns(PymedWarning, match="'weight' differs between the imputed"):
        fit(sets, sampling=Survey(**DESIGN), missing=Imputed())
