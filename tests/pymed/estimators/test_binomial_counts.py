"""An outcome that counts successes in trials."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pymed

CALL = {"outcome": "cbind(k, n - k) ~ a * m + c", "mediator": "m ~ a + c", "exposure": "a"}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def simulated(spread=0.0, rows=200):
    random = np.random.default_rng(1)
    a, c = random.integers(2, size=rows), random.normal(size=rows)
    m, n = 0.7 * a + random.normal(size=rows), random.integers(1, 12, rows)
    eta = -2.2 + 0.4 * a + 0.3 * m + 0.2 * c + spread * random.normal(size=rows)
    return pd.DataFrame(
        {"a": a, "c": c, "m": m, "n": n, "k": random.binomial(n, special.expit(eta))}
    )


DATA = simulated()


def one_row_for_each_trial(data):
    long = data.loc[data.index.repeat(data["n"])]
    return long.assign(y=(long.groupby(level=0).cumcount() < long["k"]) * 1)


def outcome_coefficients(fit):
    table = fit.coefficients()
    return table.loc[table["model"] == "outcome", ["estimate", "std_error"]]


@pytest.mark.parametrize(
    "options",
    [{"firth": True}]
    + [{"outcome_family": name} for name in ("probit", "cloglog", "cauchit", "log_binomial")],
)
def test_the_fit_is_that_of_the_single_trials(options):
    options = CALL | options | {"inference": pymed.Delta(cov="model")}
    single = options | {"outcome": "y ~ a * m + c"}
    np.testing.assert_allclose(
        outcome_coefficients(pymed.mediate(DATA, **options)),
        outcome_coefficients(pymed.mediate(one_row_for_each_trial(DATA), **single)),
        rtol=1e-7,
    )


def in_groups(data):
    """Rows with a like share of successes tend to share a group."""
    noisy = data["k"] / data["n"] + 0.3 * np.random.default_rng(0).normal(size=len(data))
    return data.assign(g=pd.qcut(noisy, 15, labels=False), row=data.index)


@pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
@pytest.mark.parametrize(("family", "term"), [("cloglog", "(1 | g)"), ("logit", "(1 | row)")])
def test_a_multilevel_fit_is_that_of_the_single_trials(family, term):
    data, options = in_groups(simulated(spread=0.8)), CALL | {"outcome_family": family}
    counted = options | {"outcome": f"cbind(k, n - k) ~ a + m + {term}"}
    single = options | {"outcome": f"y ~ a + m + {term}", "mediator": "m ~ a"}
    long = one_row_for_each_trial(data)
    np.testing.assert_allclose(
        outcome_coefficients(pymed.mediate(data, **counted)),
        outcome_coefficients(pymed.mediate(long, **single)),
        rtol=1e-5,
    )


def test_overdispersion_within_groups_gets_a_warning_unless_each_row_has_an_effect():
    data = in_groups(simulated(spread=1.5)).assign(g=lambda data: data.index % 12)
    with pytest.warns(pymed.PymedWarning, match="times that of independent trials"):
        pymed.mediate(data, **CALL | {"outcome": "cbind(k, n - k) ~ a + m + (1 | g)"})
    assert not pymed.mediate(
        data, **CALL | {"outcome": "cbind(k, n - k) ~ a + m + (1 | row)"}
    ).notes


def test_one_trial_in_each_row_is_a_binary_outcome():
    data, inference = DATA.assign(n=1, k=DATA["k"].clip(upper=1)), pymed.Bootstrap(seed=1)
    for options in (CALL, CALL | {"inference": inference}):
        binary = pymed.mediate(data, **options | {"outcome": "k ~ a * m + c"})
        counted = pymed.mediate(data, **options)
        np.testing.assert_allclose(counted.tidy()[NUMBERS], binary.tidy()[NUMBERS], rtol=1e-7)


def test_a_row_counts_once_in_the_average_even_without_trials():
    data = DATA.copy()
    data.loc[data["c"] > 1, ["k", "n"]] = 0
    fit = pymed.mediate(data, **CALL, cde_at=0)
    level, by_a, _, by_c, _ = outcome_coefficients(fit)["estimate"]
    risks = [special.expit(level + by_a * a + by_c * data["c"]).mean() for a in (0, 1)]
    controlled = fit.tidy().query("effect == 'cde' and scale == 'difference'")
    assert controlled["estimate"].item() == pytest.approx(risks[1] - risks[0])
    assert "probability of success in one trial" in " ".join(fit.summary().split())


def test_overdispersion_gets_the_sandwich_and_a_warning_without_it():
    data = simulated(spread=1.2)
    assert "HC0 sandwich" in pymed.mediate(data, **CALL).summary()
    with pytest.warns(pymed.PymedWarning, match="trials to be independent"):
        pymed.mediate(data, **CALL, inference=pymed.Delta(cov="model"))


def test_the_number_of_trials_may_be_a_covariate_and_the_successes_may_not():
    assert pymed.mediate(DATA, **CALL | {"mediator": "m ~ a + log(n)"}).rows_used == len(DATA)
    with pytest.raises(pymed.FormulaError, match="'k'"):
        pymed.mediate(DATA, **CALL | {"mediator": "m ~ a + k"})


@pytest.mark.parametrize("levels", [2, 9])
def test_a_table_that_counts_people_gets_a_warning(levels):
    people = DATA.assign(m=pd.qcut(DATA["m"], levels, labels=False), k=DATA["k"] > 0, n=1)
    people["c"] = pd.qcut(DATA["c"], levels // 2 + 1, labels=False)
    table = people.groupby(["a", "m", "c"], as_index=False).sum()
    with pytest.warns(pymed.PymedWarning, match="counts people"):
        pymed.mediate(table, **CALL)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outcome": "cbind(k) ~ a + m"}, "Write cbind"),
        ({"outcome": "cbind(n, k - n) ~ a + m"}, "k - n is negative"),
        ({"outcome": "cbind(k / n, 1 - k / n) ~ a + m"}, "not a whole number"),
        ({"outcome": "cbind(0 * k, n) ~ a + m"}, "zero in every row"),
        ({"outcome": "cbind(factor(k), n) ~ a + m"}, "not a column of numbers"),
        ({"outcome_family": "poisson"}, "does not suit a cbind"),
        ({"event": 1}, "first column counts the events"),
        ({"sampling": pymed.CaseControl()}, "a case or a control"),
        ({"outcome": "c ~ a + k", "mediator": "cbind(k, n - k) ~ a"}, "mediator cannot have cbind"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(pymed.PymedError, match=message):
        pymed.mediate(DATA, **CALL | changes)


def test_the_counts_are_not_imputed():
    data = DATA.assign(k=DATA["k"].mask(DATA.index < 5))
    with pytest.raises(pymed.DataError, match="cannot impute a count"):
        pymed.mediate(data, **CALL, missing=pymed.Impute())


def test_the_weighting_estimators_refuse_counts():
    with pytest.raises(pymed.FormulaError, match="outcome of pymed.mediate"):
        pymed.inverse_odds(DATA, outcome="cbind(k, n - k) ~ a", exposure="a ~ m", mediators="m")
