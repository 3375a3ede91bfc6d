"""Each analysis returns the estimate at no confounding, and the truth at the true confounding."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri
from support import GOLDEN, NUMBERS, fit, natural, odds, rows, value

import pymed
from pymed import sensitivity

pytestmark = pytest.mark.invariance
N = 60_000


def at(analysis, effect, **where):
    table = analysis.tidy()
    chosen = (table["effect"] == effect) & (table[list(where)] == pd.Series(where)).all(axis=1)
    return table[chosen].iloc[0]


@pytest.fixture(scope="module")
def confounded():
    """The errors have correlation 0.5."""
    random = np.random.default_rng(0)
    a, c = random.binomial(1, 0.5, N), random.normal(size=N)
    first, second = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], N).T
    m = 0.5 * a + 0.3 * c + first
    rest = 0.3 * a + 0.2 * c
    columns = {
        "y": rest + (0.4 + 0.2 * a) * m + 2 * second,
        "y2": rest + 0.8 * (m > 0) + 2 * second,
    }
    return pd.DataFrame(
        {"a": a, "c": c, "m": m, "mb": m > 0, "yb": rest + 0.4 * m + second > 0} | columns
    )


SPREAD = np.sqrt(1 + 0.16 + 0.4 + 0.32**2)


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"y": "y"}, 0.5 * 0.6),
        (
            {"y": "y2", "m": "mb", "mediator_family": "probit"},
            0.8 * (ndtr(0.5 / np.hypot(1, 0.3)) - 0.5),
        ),
        ({"y": "yb", "outcome_family": "probit"}, ndtr(0.5 / SPREAD) - ndtr(0.3 / SPREAD)),
    ],
)
def test_error_correlation(confounded, options, truth):
    result = fit(confounded, **options)
    analysis = sensitivity.error_correlation(result, rho=[0, 0.5])
    assert at(analysis, "tnie", rho=0)["estimate"] == pytest.approx(
        value(result, "tnie"), rel=1e-10
    )
    assert at(analysis, "tnie", rho=0)["std_error"] == pytest.approx(
        value(result, "tnie", column="std_error"), rel=0.02
    )
    adjusted = at(analysis, "tnie", rho=0.5)
    assert (
        abs(adjusted["estimate"] - truth)
        < 3 * adjusted["std_error"]
        < 0.2 * abs(value(result, "tnie") - truth)
    )


def test_the_intervals_tipping_point_takes_its_limit_to_zero(data):
    result = fit(data, "y")
    curve = sensitivity.error_correlation(result, rho=np.arange(0, 0.9, 0.02))
    tipping = curve.tipping_points().set_index("effect")
    there = sensitivity.error_correlation(result, rho=[tipping.loc["tnie", "interval"]])
    limit = at(there, "tnie")["conf_low"]
    assert abs(limit) < 0.001 * value(result, "tnie", column="conf_low")


def test_the_tipping_point_takes_the_effect_to_zero(data):
    result = fit(data, "y", inference=pymed.Bootstrap(draws=100, seed=1))
    analysis = sensitivity.error_correlation(result)
    tipping = analysis.tipping_points().set_index("effect").loc["tnie"]
    assert 0 < tipping["interval"] < tipping["estimate"] < 1
    assert at(sensitivity.error_correlation(result, rho=[tipping["estimate"]]), "tnie")[
        "estimate"
    ] == pytest.approx(0, abs=1e-7)
    np.testing.assert_allclose(
        at(analysis, "tnie", rho=0)[NUMBERS].astype(float), rows(result, "tnie")[NUMBERS].iloc[0]
    )
    assert len(analysis.plot().axes[0].collections) == 2
    with pytest.raises(pymed.OptionError, match="normal errors"):
        sensitivity.error_correlation(fit(data))


def test_with_a_probit_outcome_the_tipping_point_explains_the_whole_slope(data):
    """Errors with the correlation rho give the mediator a slope of rho / (sigma sqrt(1 - rho²))."""
    result = fit(data, outcome="yb ~ a + m + c", outcome_family="probit")
    coefficients = result.coefficients().set_index(["model", "term"])["estimate"]
    sigma = np.exp(coefficients["mediator", "log(sigma)"])
    standardised = coefficients["outcome", "m"] * sigma
    tipping = sensitivity.error_correlation(result).tipping_points().set_index("effect")
    assert tipping.loc["tnie", "estimate"] == pytest.approx(
        standardised / np.hypot(1, standardised)
    )


def test_selection_bias():
    """P(M) is 0.3 and 0.7 in the two arms, so the confounder's gap by M is the same in both."""
    random = np.random.default_rng(0)
    a, u = random.binomial(1, 0.5, N), random.normal(size=N)
    mb = u + ndtri(0.3 + 0.4 * a) > 0
    data = pd.DataFrame(
        {
            "a": a,
            "c": random.normal(size=N),
            "mb": mb,
            "y": 0.3 * a + 0.5 * mb + 0.6 * u + random.normal(size=N),
        }
    )
    strength = 0.6 * np.exp(-(ndtri(0.3) ** 2) / 2) / np.sqrt(2 * np.pi) / 0.21
    result = odds(data)
    analysis = sensitivity.selection_bias(result, strength=[0, strength], form="signed")
    np.testing.assert_allclose(
        at(analysis, "tnie", **{"lambda": 0})[NUMBERS].astype(float),
        rows(result, "tnie")[NUMBERS].iloc[0],
    )
    for effect, truth in {"pnde": 0.3, "tnie": 0.2}.items():
        adjusted = at(analysis, effect, **{"lambda": strength})
        assert (
            abs(adjusted["estimate"] - truth)
            < 3 * adjusted["std_error"]
            < 0.2 * abs(value(result, effect) - truth)
        )


@pytest.mark.filterwarnings("ignore:The weights are extreme")
def test_selection_bias_follows_the_papers_steps(data):
    import statsmodels.formula.api as smf

    result = odds(data, exposure="a ~ m + mb + c", mediators=["m", "mb"])
    analysis = sensitivity.selection_bias(result, mediator="m")
    data["high"] = (data["m"] > data["m"].median()) * 1
    model = smf.logit("high ~ a + c", data).fit(disp=0)
    offset = (
        1.5
        * data["a"]
        * data["high"]
        * (model.predict(data.assign(a=0)) - model.predict(data.assign(a=1)))
    )
    direct = value(
        odds(data.assign(y=data["y"] - offset), exposure="a ~ m + mb + c", mediators=["m", "mb"]),
        "pnde",
    )
    assert at(analysis, "pnde", **{"lambda": 1.5})["estimate"] == pytest.approx(direct)
    assert at(analysis, "tnie", **{"lambda": 1.5})["estimate"] == pytest.approx(
        value(result, "te") - direct
    )
    assert analysis.tidy()["lambda"].nunique() == 31


def test_continuous_confounder():
    random = np.random.default_rng(0)
    x, w = random.multivariate_normal([0, 0], [[4, 2 * 0.4], [2 * 0.4, 1]], N).T
    data = pd.DataFrame({"x": x, "y": random.binomial(1, expit(0.1 * x + 0.9 * w))})
    analysis = sensitivity.continuous_confounder(
        data, outcome="y ~ x", exposure="x", beta_w=[0, 0.9], rho=[0, 0.4, 0.9]
    )
    table = analysis.tidy().set_index(["beta_w", "rho"])["estimate"]
    from pymed import rcompat

    assert table[0, 0] == pytest.approx(rcompat.glm("y ~ x", "binomial", data).coefficients["x"])
    assert table[0, 0] > 0.22
    assert table[0.9, 0.4] == pytest.approx(0.1, abs=0.02)
    boundary = analysis.tipping_points()["estimate"]
    assert np.isnan(boundary[0]) and 0.4 < boundary[1] < 0.9
    assert len(analysis.plot().axes) == 2


def test_a_confounder_with_the_opposite_effect_tips_at_the_opposite_correlation(data):
    analysis = sensitivity.continuous_confounder(
        data, outcome="yb ~ m", exposure="m", beta_w=[-2, 2]
    )
    protective, harmful = analysis.tipping_points()[["estimate", "interval"]].to_numpy()
    assert (harmful > 0).all()
    np.testing.assert_allclose(protective, -harmful)


def test_e_values(data):
    result = fit(data)
    analysis, ratio = sensitivity.e_values(result), value(result, "tnie", "ratio")
    tipping = analysis.tipping_points().set_index("effect").loc["tnie"]
    assert tipping["estimate"] == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))
    assert at(analysis, "tnie", strength=1)["estimate"] == ratio
    assert at(sensitivity.e_values(result, strength=[tipping["interval"]]), "tnie")[
        "conf_low"
    ] == pytest.approx(1)
    with pytest.raises(pymed.OptionError, match="rare="):
        sensitivity.e_values(natural(data))


def test_a_protective_effect_has_the_e_value_of_its_inverse(data):
    result = fit(data.assign(yb=1 - data["yb"]))
    ratio = value(result, "tnie", "ratio")
    e_value = sensitivity.e_values(result).tipping_points().set_index("effect")["estimate"]["tnie"]
    assert ratio < 1
    assert e_value == pytest.approx((1 + np.sqrt(1 - ratio)) / ratio)
    bounded = at(sensitivity.e_values(result, strength=[e_value]), "tnie")
    assert bounded["estimate"] == pytest.approx(1)


def test_a_common_outcomes_odds_ratio_becomes_that_of_two_risks_around_a_half(data):
    result = natural(data)
    odds_ratio = value(result, "tnie", "odds_ratio")
    low, high = expit(np.log(odds_ratio) * np.array([-0.5, 0.5]))
    for rare, risk_ratio in ((True, odds_ratio), (False, high / low)):
        tipping = sensitivity.e_values(result, rare=rare).tipping_points().set_index("effect")
        assert tipping.loc["tnie", "ratio"] == pytest.approx(risk_ratio)


@pytest.mark.filterwarnings("ignore:Events are not rare")
def test_a_common_events_hazard_ratio_becomes_that_of_two_risks_around_a_half():
    cohort = pd.read_csv(GOLDEN / "data" / "cohort.csv")
    result = fit(cohort, "Surv(months, died)", rest="", method="rare_outcome")
    # The geometric mean of the two cumulative hazards is that of a risk of one half.
    hazards = np.log(2) * value(result, "tnie") ** np.array([-0.5, 0.5])
    low, high = 1 - np.exp(-hazards)
    tipping = sensitivity.e_values(result, rare=False).tipping_points().set_index("effect")
    assert tipping.loc["tnie", "ratio"] == pytest.approx(high / low)


def test_the_e_value_bound_holds_under_a_known_confounder():
    random = np.random.default_rng(0)
    a, u = random.binomial(1, 0.5, N), random.binomial(1, 0.5, N)
    shares = np.array([[0.1, 0.6], [0.4, 0.9]])
    mb = random.binomial(1, shares[a, u])
    data = pd.DataFrame({"a": a, "mb": mb, "yb": random.binomial(1, 0.1 * 1.5**a * 3.0**u)})
    # The confounder's largest risk ratios: with the outcome, and with the exposure given the
    # mediator.
    given_m = [p / p.sum(axis=1, keepdims=True) for p in (1 - shares, shares)]
    strength = max(3.0, *((p[1] / p[0]).max() for p in given_m))
    result = fit(data, m="mb", rest="")
    assert value(result, "tnie", "ratio", "conf_low") > 1.1
    assert at(sensitivity.e_values(result, strength=[strength]), "tnie")["estimate"] < 1
