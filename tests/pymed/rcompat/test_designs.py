"""The functions for other designs: known truths, the warnings of R's faults, and bad input."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymed
from pymed import rcompat as r

pytestmark = pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
ROOT = Path(__file__).parents[3]
STUDY = runpy.run_path(str(ROOT / "scripts" / "designs_against_truth.py"))
ROLES = {"enc": "offered", "treat": "took", "mediator": "m_took"}


@pytest.fixture
def data():
    r.set_seed(1)
    return pd.read_csv(ROOT / "golden" / "data" / "designs.csv")


def compliers(data, first=r.gaussian, outcome="y_took ~ m_took * took + offered", **options):
    fits = [r.glm("took ~ offered", first, data), r.glm("m_took ~ took", r.binomial, data)]
    return r.ivmediate(*fits, r.lm(outcome, data), **ROLES | {"ci": False} | options)


def two_stages(data, first="m ~ a + z", second="y ~ a + m", **options):
    return r.mediate_tsls(r.lm(first, data), r.lm(second, data), "a", **options)


def numbers_in(warning, after):
    text = next(str(own.message) for own in warning if after in str(own.message))
    return [float(x) for x in re.findall(r"-?\d+\.\d+", text.partition(after)[2])]


@pytest.mark.parametrize("name", STUDY["SOUND"])
def test_a_known_effect_is_recovered_and_covered(name):
    found = STUDY["measured"](STUDY["SOUND"][name], samples=25, draws=25)
    assert abs(found["bias"]) < 3.5 * found["error of the bias"] < 0.5 * found["truth"]
    assert found["coverage"] >= 0.75
    assert 0.6 < found["width"] < 1.7


def test_the_right_bootstrap_limits_of_a_single_experiment_ignore_the_outcomes_origin(data):
    widths, right = [], []
    for origin in (0, 50):
        r.set_seed(1)
        with pytest.warns(pymed.PymedWarning, match="too wide") as caught:
            out = r.mediate_sed("y", "mb", "a", data.assign(y=data["y"] + origin), True, 50, boot=1)
        widths.append(np.ptp(out.d1_ci))
        right.append(numbers_in(caught, "The right ones"))
    assert widths[1] > 10 * widths[0]
    assert right[0] == right[1] != []


def test_a_saturated_glm_for_the_treatment_warns_with_the_estimates_of_lm(data):
    with pytest.warns(pymed.PymedWarning, match="Fit model_t with lm") as caught:
        wrong = compliers(data, r.binomial).tidy()["estimate"]
    right = compliers(data).tidy()["estimate"].tolist()
    assert numbers_in(caught, "right estimates") == pytest.approx(right, rel=1e-3)
    assert wrong.tolist() != pytest.approx(right, rel=0.05)


def test_the_mean_over_compliers_is_given_where_rows_differ_in_their_compliance():
    random, rows = np.random.default_rng(1), 20_000
    z, x = random.integers(2, size=(2, rows))
    took = z * (random.random(rows) < 0.3 + 0.6 * x)
    m = random.binomial(1, 0.3 + 0.4 * took)
    data = {"z": z, "x": x, "took": took, "m": m, "y": 2 * x * m + random.normal(0, 0.3, rows)}
    fits = r.lm("took ~ z * x", data), r.glm("m ~ took + z", r.binomial, data)
    with pytest.warns(pymed.PymedWarning, match="every row counts alike") as caught:
        out = r.ivmediate(
            *fits, r.lm("y ~ m * x", data), False, enc="z", treat="took", mediator="m"
        )
    assert out.dc1 == pytest.approx(0.8 * 0.5, abs=0.05)
    assert numbers_in(caught, "they are")[1] == pytest.approx(0.8 * 0.75, abs=0.05)


def test_compliers_effects_do_not_depend_on_the_mediators_units(data):
    def effects(m):
        own = data.assign(m=m)
        formulas = "took ~ offered", "m ~ took + offered + c", "y ~ m * took + offered + c"
        fits = [r.lm(formula, own) for formula in formulas]
        return r.ivmediate(*fits, ci=False, **ROLES | {"mediator": "m"}).tidy()["estimate"]

    np.testing.assert_allclose(effects(500 + 20 * data["m"]), effects(data["m"]), rtol=1e-6)


def test_a_resample_may_lack_a_rare_level(data):
    data["group"] = np.where(data.index < 1, "rare", data["half"].map({1: "odd", 2: "even"}))
    out = compliers(data, outcome="y_took ~ m_took * took + group", ci=True, sims=12)
    assert np.isfinite(out.dc1_sims).all()
    out = r.multimed("y", "m", "w", "a", "group", data=data, sims=12)
    assert np.isfinite(out.d1_ci).all()


def test_results_that_share_a_name_are_pooled_only_from_a_list(data):
    each = r.mediations([data[:150], data[150:]], ["a", "a"], "m", "y", sims=40)
    with pytest.warns(pymed.PymedWarning, match="ignores every imputed data set after the first"):
        assert r.amelidiate(each).d1 == pytest.approx(each[0].d1)
    assert r.amelidiate(list(each)).d1 == pytest.approx((each[0].d1 + each[1].d1) / 2)
    assert set(each.tidy()["specification"]) == {"y.a.m"}


def test_factors_and_missing_values_give_the_numbers_of_the_complete_coded_rows(data):
    labelled = data.assign(a=pd.Categorical.from_codes(data["a"], ["placebo", "drug"]))
    labelled["yb"] = labelled["yb"].mask(data.index < 10)
    expected = r.mediate_sed("yb", "mb", "a", data[10:])
    pd.testing.assert_frame_equal(r.mediate_sed("yb", "mb", "a", labelled).tidy(), expected.tidy())
    assert "Sample Size Used: 290" in expected.summary()


WARNINGS = {
    "one-sided": two_stages,
    "not the average effects": lambda d: two_stages(d, second="y ~ a * m"),
    "never draws the last 5 rows": lambda d: two_stages(
        d.assign(m=d["m"].mask(d.index < 5)), boot=True, sims=5
    ),
    "scale of the weights": lambda d: r.multimed("y", "m", "w", "a", data=d, sims=2, weight="half"),
    "too few rows": lambda d: r.mediate_sed("y", "mb", "a", d.query("a + mb < 2"), SI=True),
}
ERRORS = {
    "must hold only 0, 1": lambda d: r.mediate_sed("y", "mb", "a", d),
    "must hold only -1, 0, 1": lambda d: r.mediate_ped("yb", "mb", "a", "site", d),
    "levels in that order": lambda d: r.mediate_sed(
        "yb", "mb", "a", d.assign(a=d["a"].map({0: "placebo", 1: "drug"}))
    ),
    "never occurs": lambda d: r.mediate_sed("y", "m", "a", d, SI=True),
    "given twice": lambda d: r.mediate_pd("yb", "mb", "a", "a", d),
    "every combination": lambda d: r.mediate_ped("yb", "mb", "a", "pushed", d),
    "no one is pliable": lambda d: r.mediate_ced(
        "y2", "mb", "m2", "a", "pushed", d.eval("m2 = mb")
    ),
    "needs med_alt": lambda d: r.multimed("y", "m", treat="a", data=d),
    "cannot be fitted": lambda d: r.multimed("y", "m", "w", "a", data=d.eval("w = 2 * m")),
    "needs an instrument": lambda d: two_stages(d, "m ~ a + c", "y ~ a + m + c"),
    "different rows": lambda d: two_stages(d.assign(y=d["y"].mask(d.index < 5))),
    "not among the predictors": lambda d: compliers(d, enc="offer"),
    "for each treatment": lambda d: r.mediations([d], ["a", "a"], "m", "y"),
    "result of rcompat.mediate": r.amelidiate,
}


@pytest.mark.parametrize("message", WARNINGS)
def test_a_doubtful_number_comes_with_its_cause(data, message):
    with pytest.warns(pymed.PymedWarning, match=message):
        WARNINGS[message](data)


@pytest.mark.parametrize("message", ERRORS)
def test_bad_input_is_refused_with_its_cause(data, message):
    with pytest.raises(pymed.PymedError, match=message):
        ERRORS[message](data)
