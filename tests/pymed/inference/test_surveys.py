"""Survey designs: degrees of freedom, subgroups and finite populations."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ESTIMATORS, GOLDEN, assert_same, fit, odds, rows, value

from pymed import (
    Bootstrap,
    DataError,
    Delta,
    Impute,
    Imputed,
    OptionError,
    PymedError,
    PymedWarning,
    QuasiBayes,
    Survey,
)
from pymed.data.sample import Sample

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


@pytest.mark.invariance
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


@pytest.mark.invariance
def test_tests_of_coefficients_use_them_too(survey):
    table = fit(survey, "y", sampling=Survey(**DESIGN)).hypothesis(["a = 0", "c = 0"])
    single, joint = table.iloc[0], table.iloc[-1]
    assert single["p_value"] == pytest.approx(stats.f.sf(single["statistic"], 1, 7))
    assert joint["p_value"] == pytest.approx(stats.f.sf(joint["statistic"] * 6 / 14, 2, 6))


def test_imputation_cannot_add_degrees_of_freedom(survey):
    survey["c"] = survey["c"].mask(survey.index % 20 == 0)
    result = fit(survey, "y", sampling=Survey(**DESIGN), missing=Impute(m=5, seed=1))
    assert reach(result) > stats.t.ppf(0.975, 7)


@pytest.mark.invariance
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


@pytest.mark.invariance
@pytest.mark.parametrize("inference", [Delta(), Bootstrap(draws=400, seed=1)])
@pytest.mark.parametrize("population", [8, 0.25])
def test_a_finite_population_shrinks_the_variance(survey, inference, population):
    survey["size"] = population
    errors = [
        value(fit(survey, "y", sampling=design, inference=inference), "te", column="std_error")
        for design in (Survey(**DESIGN, fpc="size"), Survey(**DESIGN))
    ]
    assert errors[0] / errors[1] == pytest.approx(np.sqrt(0.75), rel=0.02)


@pytest.mark.invariance
@pytest.mark.parametrize("fraction", [None, np.array([0.1, 0.5, 0.8])])
def test_the_bootstrap_of_a_total_has_its_mean_and_its_design_variance(fraction):
    """The property that defines the bootstrap of Rao and Wu, over every possible resample."""
    stratum = np.array([0, 0, 1, 1, 1, 2, 2, 2])
    unit = np.arange(8).repeat(2)
    sample = Sample(16, None, unit, stratum, rescaled=True, fraction=fraction)
    values = np.random.default_rng(1).normal(size=16)
    in_each_stratum = [product(units, repeat=len(units) - 1) for units in sample.strata]
    counts = [
        np.bincount(np.concatenate(drawn), minlength=8) for drawn in product(*in_each_stratum)
    ]
    totals = sample.bootstrap_multipliers(sample.on_rows(np.array(counts))) @ values
    assert totals.mean() == pytest.approx(values.sum())
    assert totals.var() == pytest.approx(np.square(sample.design_totals(values[:, None])).sum())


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


SCHEMES = [
    {"replicate_weights": "brr", "replicate_type": "brr"},
    {"replicate_weights": "fay", "replicate_type": "fay", "fay": 0.3},
    {"replicate_weights": "jkn", "replicate_type": "jackknife", "replicate_scale": [0.5] * 14},
]


@pytest.mark.invariance
@pytest.mark.parametrize("inference", [Delta(), QuasiBayes(draws=4000, seed=1)])
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme["replicate_weights"])
@pytest.mark.parametrize("estimator", [fit, odds])
def test_replicate_weights_give_the_variance_of_their_design(survey, estimator, scheme, inference):
    survey["yb"] = survey["y"]
    result = estimator(survey, sampling=Survey(weights="weight", **scheme), inference=inference)
    linearised = estimator(survey, sampling=Survey(**DESIGN))
    assert_same(result, linearised, ["estimate"])
    right = value(linearised, "te", column="std_error")
    assert value(result, "te", column="std_error") == pytest.approx(right, rel=0.1)
    assert "7 degrees of freedom" in result.summary()


@pytest.mark.parametrize(
    "scheme",
    [
        {"replicate_weights": "fay", "replicate_type": "brr"},
        {"replicate_weights": "jkn", "replicate_type": "jackknife"},
        {"replicate_weights": "jk", "replicate_type": "bootstrap"},
    ],
)
def test_replicate_weights_of_another_type_are_noticed(survey, scheme):
    with pytest.warns(PymedWarning, match="times as much as those of replicate_type"):
        fit(survey, "y", sampling=Survey(weights="weight", **scheme))


@pytest.mark.invariance
def test_replicate_factors_are_told_from_replicate_weights(survey):
    names = survey.columns[survey.columns.str.startswith("brr")]
    design = Survey(weights="weight", replicate_weights=names, replicate_type="brr", df=5)
    factors = survey.assign(**survey[names].div(survey["weight"], axis=0))
    with pytest.warns(PymedWarning, match="taken as factors"):
        result = fit(factors, "y", sampling=design)
    assert_same(result, fit(survey, "y", sampling=design))
    assert reach(result) == pytest.approx(stats.t.ppf(0.975, 5))


@pytest.mark.parametrize("unit", [1.0, 1 / 2000, 1 / 220])
def test_the_bootstrap_does_not_weight_published_replicates_twice(survey, unit):
    survey["weight"] = survey["weight"] * unit
    counts = np.random.default_rng(0).multinomial(140, np.full(140, 1 / 140), 100)
    design = Survey(weights="weight")
    right = fit(survey, sampling=design, inference=Bootstrap(replicate_weights=counts))
    published = Bootstrap(replicate_weights=counts * survey["weight"].to_numpy())
    with pytest.warns(PymedWarning, match="already include the sampling weights"):
        assert_same(fit(survey, sampling=design, inference=published), right)
    with pytest.warns(PymedWarning, match=r"Name the sampling weights in Survey\(weights=\)"):
        fit(survey, inference=published)


@pytest.mark.filterwarnings("ignore:14 draws")
def test_jackknife_weights_are_no_bootstrap(survey):
    factors = survey.filter(regex=r"^jk\d").div(survey["weight"], axis=0).T
    with pytest.warns(PymedWarning, match="vary less than a bootstrap's"):
        fit(survey, inference=Bootstrap(replicate_weights=factors))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicate_type": None}, "Say how"),
        ({"replicate_type": "fay"}, "go together"),
        ({"weights": None}, "Give weights="),
        ({"cluster": "cluster"}, "already carry the design"),
        ({"replicate_weights": None}, "Name their columns"),
        ({"replicate_weights": "rep"}, "finds 0 columns"),
        ({"replicate_weights": ["brr1", "c"]}, "'c' must be numbers"),
        ({"replicate_weights": np.ones((3, 140))}, "names of columns"),
        ({"replicate_scale": [1, 2]}, "or 8: one for each"),
    ],
)
def test_replicate_weights_that_cannot_be_used(survey, options, message):
    with pytest.raises(PymedError, match=message):
        fit(survey, sampling=Survey(**{"weights": "weight", **SCHEMES[0], **options}))
