"""`compare` on a time to an event, and on rows in groups."""

import pandas as pd
import pytest
from support import GOLDEN, value

import crosscheck
import pymed

ROLES = {"exposure": "a", "draws": 100}


def indirect(comparison, method, column="estimate", **where):
    rows = comparison.tidy().query("effect == 'tnie' and not interaction and method == @method")
    for name, wanted in where.items():
        rows = rows[rows[name] == wanted]
    return rows[column].item()


def test_a_time_to_an_event_is_compared_on_risks_and_on_hazards(tmp_path):
    cohort = pd.read_csv(GOLDEN / "data" / "cohort.csv")
    roles = {"outcome": "Surv(months, status) ~ sex + strata(site)", "mediator": "m"}
    comparison = crosscheck.compare(cohort, times=[24, 60], r=False, **roles, **ROLES)
    direct = pymed.mediate(
        cohort,
        outcome="Surv(months, died) ~ a + m + sex + strata(site)",
        mediator="m ~ a + sex + factor(site)",
        exposure="a",
        times=60,
    )
    compared = indirect(comparison, "exact", scale="rmst", time=60)
    assert compared == pytest.approx(value(direct, "tnie", "rmst"))
    on_hazards = comparison.tidy().query("scale == 'hazard_ratio'")
    assert set(on_hazards["method"]) == {
        "rare_outcome",
        "natural_effects_weighting",
        "inverse_odds",
    }
    assert comparison.plot("rmst").axes[0].get_xscale() == "linear"
    comparison.write(tmp_path)
    assert "restricted mean time" in (tmp_path / "comparison.md").read_text()


@pytest.fixture
def schools():
    return pd.read_csv(GOLDEN / "data" / "schools.csv")


def test_groups_are_random_effects_for_some_methods_and_clusters_for_the_others(schools):
    roles = {"outcome": "score ~ (1 + m | school)", "mediator": "m ~ (1 | school)"}
    comparison = crosscheck.compare(schools, r=False, statsmodels=True, **roles, **ROLES)
    mixed = pymed.mediate(
        schools, outcome="score ~ a + m + (m | school)", mediator="m ~ a + (1|school)", exposure="a"
    )
    clustered = pymed.inverse_odds(
        schools,
        outcome="score ~ a",
        exposure="a ~ m",
        mediators="m",
        sampling=pymed.Survey(cluster="school"),
    )
    for method, result in (("exact", mixed), ("inverse_odds", clustered)):
        expected = value(result, "tnie", column="std_error")
        assert indirect(comparison, method, "std_error") == pytest.approx(expected)
    assert "random terms" in comparison.left_out["statsmodels"]
    assert "time" not in comparison.tidy()


def test_crossed_groups_leave_the_weighting_methods_out(schools):
    roles = {"outcome": "score ~ (1 | rater)", "mediator": "m", "covariates": "(1 | school)"}
    comparison = crosscheck.compare(schools, r=False, **roles, **ROLES)
    assert set(comparison.tidy()["method"]) == {"exact", "quasi_bayes"}
    assert "crossed" in comparison.left_out["inverse_odds"]


def test_r_mediation_joins_with_lmer(schools, r_with):
    r_with("mediation", "lme4")
    roles = {"outcome": "score", "mediator": "m", "covariates": "girl + (1 | school)"}
    comparison = crosscheck.compare(schools, **roles, **ROLES)
    assert indirect(comparison, "R mediation") == pytest.approx(
        indirect(comparison, "exact"), abs=0.02
    )
