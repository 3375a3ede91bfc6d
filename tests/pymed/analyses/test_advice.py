"""Other tools' names are understood, and advice gives the right answer when it is followed."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import assert_same, fit, natural, odds, value

import pymed
from pymed import FormulaError, OptionError, PymedWarning
from pymed import rcompat as r

LINKS = sm.families.links


@pytest.mark.parametrize(
    ("theirs", "ours", "outcome"),
    [
        ("binomial", "logit", "yb"),
        ("Binomial", "logit", "yb"),
        ("quasibinomial()", "logit", "yb"),
        ("binomial(link = 'probit')", "probit", "yb"),
        ("Probit", "probit", "yb"),
        (sm.families.Binomial(LINKS.CLogLog()), "cloglog", "yb"),
        (sm.families.Binomial, "logit", "yb"),
        (r.binomial("cauchit"), "cauchit", "yb"),
        (r.quasipoisson, "poisson", "yp"),
        ("gaussian", "linear", "y"),
        ("OLS", "linear", "y"),
        ("Gamma(log)", "gamma", "yg"),
        ("negative.binomial", "negbin", "yn"),
        ("polr", "ordinal_logit", "yo"),
        ("MNLogit", "multinomial", "yo"),
    ],
)
def test_family_names_of_r_and_statsmodels(data, theirs, ours, outcome):
    assert fit(data, outcome, "mb", outcome_family=theirs).families["outcome"] == ours


def test_every_family_option_takes_them(data):
    options = dict.fromkeys(("mediator_family", "intermediate_family"), "binomial")
    result = fit(data, "y", "mb", outcome="y ~ a + mb + yb", intermediate="yb ~ a", **options)
    assert result.families == {"outcome": "linear", "mediator": "logit", "intermediate": "logit"}
    options = dict.fromkeys(("family", "mediator_family", "exposure_family"), "binomial")
    assert set(natural(data, exposure_model="a ~ c", **options).families.values()) == {"logit"}
    assert_same(odds(data, family="gaussian", exposure_family="binomial"), odds(data))


def test_a_family_of_theirs_that_differs_from_ours(data):
    with pytest.warns(PymedWarning, match="inverse link"):
        fit(data, "yg", outcome_family="Gamma")
    with pytest.warns(PymedWarning, match="alpha=2 is not used"):
        fit(data, "yn", outcome_family=sm.families.NegativeBinomial(alpha=2))
    for family in (sm.families.Gamma(), "gaussian(link='log')", r.poisson("sqrt")):
        with pytest.raises(OptionError, match="only with the link"):
            fit(data, "yg", outcome_family=family)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("poison", "poisson"),
        ("logbinomial", "log_binomial"),
        ("loglinear", None),
        ("lognormal", None),
        ("loglog", None),
        ("hurdle", None),
        ("betabinomial", None),
        ("zipoisson2", None),
        ("cauchy", None),
    ],
)
def test_only_a_typing_error_is_sent_to_another_family(data, name, hint):
    with pytest.raises(OptionError) as caught:
        fit(data, outcome_family=name)
    assert re.findall(r"Did you mean '(\w+)'", str(caught.value)) == ([hint] if hint else [])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Sum", "Sum"),
        ("contr.sum", "Sum"),
        ("sum", "Sum"),
        ("Helmert()", "Helmert"),
        ("contr = contr.helmert(3)", "Helmert"),
        ("Diff", "Diff"),
        ("Poly", "Poly"),
        ("Treatment", "Treatment"),
        ("Treatment('v')", "Treatment('v')"),
        ("Treatment(reference=1)", "Treatment('v')"),
        ("contr.treatment, base = 2", "Treatment('v')"),
        ("contr.SAS", "Treatment('w')"),
    ],
)
def test_contrasts_give_their_coefficients_and_the_same_effects(data, ours, theirs):
    data["k"] = np.array(list("uvw"))[data["g"]]
    right = smf.ols(f"y ~ C(k, {theirs})", data).fit().params
    np.testing.assert_allclose(r.coef(r.lm(f"y ~ C(k, {ours})", data)), right)
    assert_same(fit(data, rest=f" + a * C(k, {ours})"), fit(data, rest=" + a * k"))


@pytest.mark.parametrize("contrast", ["Simple", "Sum(omit='u')", "my_matrix", "sum, how.many = 1"])
def test_an_unknown_contrast_is_called_one(data, contrast):
    with pytest.raises(FormulaError, match="not a contrast.*leave it out"):
        fit(data, rest=f" + C(g, {contrast})")


def test_the_advice_on_a_spline_finds_the_true_effect():
    random, n = np.random.default_rng(0), 20_000
    a = random.binomial(1, 0.5, n)
    m = a + random.normal(size=n)
    data = pd.DataFrame({"a": a, "m": m, "y": np.sin(m) + random.normal(size=n)})
    with pytest.raises(FormulaError, match="must stay in the formula") as caught:
        fit(data, rest="", outcome="y ~ a + rcs(m, 4)")
    advised = re.search(r"write (ns\(.*?\))", str(caught.value))[1].replace("x", "m")
    result = fit(data, rest="", outcome=f"y ~ a + {advised}")
    assert value(result, "tnie") == pytest.approx(np.sin(1) * np.exp(-0.5), abs=0.04)


def test_a_refusal_does_not_advise_the_method_that_was_given(data):
    with pytest.raises(OptionError, match="prevalence=") as caught:
        fit(data, outcome="yb ~ a + m", mediator_family="bridge", sampling=pymed.CaseControl())
    assert "method" not in str(caught.value)
