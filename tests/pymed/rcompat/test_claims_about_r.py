"""Each thing that rcompat says of R's mediation package is tried against R.

A claim has an input at which it is made and R does so, and a near one at which R is right and
nothing is said against it.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import pymed
from crosscheck.cases.ported.mediation import MediateCall
from crosscheck.common.errors import OracleError
from crosscheck.common.typed import from_table
from crosscheck.gate.differences import all_agree, compare_values
from crosscheck.gate.pymed_side import our_values
from crosscheck.references.check import Check
from crosscheck.references.packages import mediation
from pymed import rcompat as r

BLAME = re.compile(r"R's \w+ gives|where R stops|R would")
BOOT = {"boot": True}
STOPS, DIFFERS = "stops", "differs"


@pytest.fixture
def rows(data):
    data = data[:150].copy()
    return data.assign(
        dose=10 * data["mg"],
        twice=2 * data["c"],
        huge=1e8 * (data["c"] + 3),
        income=300 * data["yg"],
        tiny_m=1e-6 * data["m"],
        tiny_y=1e-12 * data["y"],
        from_1=data["mb"] + 1,
        rank=data["mo"] + 1,
        yo1=data["yo"] + 1,
        lone=pd.Categorical(np.where(data.index == 0, "one", "rest")),
        rare=1.0 * (data.index == 0),
        arm=pd.Categorical.from_codes(data["g"], ["u", "v", "w"]),
        order=pd.Categorical.from_codes(data["g"], ["u", "v", "w"], ordered=True),
        high=pd.Categorical.from_codes(data["mb"], ["lo", "hi"]),
        higher=pd.Categorical.from_codes(data["mb"], ["lo", "hi"], ordered=True),
        grade=pd.Categorical.from_codes(data["yo"], list("pqrs")),
        text=np.where(data["a"], "Active", "Placebo"),
        early=data["c"].mask(data.index < 5),
        late=data["c"].mask(data.index >= 145),
    )


def model(text):
    """From "y ~ a", or from "probit: y ~ a"."""
    kind, _, formula = text.rpartition(": ")
    if kind in ("logit", "probit"):
        return {"fit": "glm", "family": "binomial", "link": kind, "formula": formula}
    if kind == "poisson":
        return {"fit": "glm", "family": kind, "formula": formula}
    if kind == "svyglm":
        return {"fit": kind, "formula": formula, "design": {"weights": "w"}}
    return {"fit": kind or "lm", "formula": formula}


def call(first="m ~ a", second="y ~ a + m", treat="a", mediator=None, values=(), **more):
    models = {"model_m": model(first), "model_y": model(second), "treat": treat}
    models["mediator"] = mediator or models["model_m"]["formula"].partition(" ~")[0]
    models |= zip(("control_value", "treat_value"), values, strict=False)
    analysis = from_table(MediateCall, models | {"sims": 8, "seed": 1} | more, "the call")
    return Check(analysis, mediation.PORTED)


def sens(*given, effect_type="both", **more):
    return call(*given, **more, medsens={"rho_by": 0.6, "sims": 8, "effect_type": effect_type})


BY_ARM = ("m ~ arm", "y ~ arm + m", "arm")
BY_DOSE = ("m ~ dose", "y ~ dose + m", "dose")
SUMS = {"contrasts": {"arm": {"name": "contr.sum", "set_by": "options"}}}
AT = {"covariates": {"c": 1}}

# What the warning says, and what R does: it stops, or it differs, perhaps until a cause is removed.
CLAIMED = [
    (call("m ~ factor(a)", "y ~ factor(a) + m"), "cannot find a as a term", STOPS),
    (call("m ~ a + log(mg)", **BOOT), "cannot find the variable of log", STOPS),
    (call(second="log(yg) ~ a + m", **BOOT), "cannot find the variable of log", STOPS),
    (call("m ~ a + offset(c)", **BOOT), "cannot find the variable of offset", STOPS),
    (call("m ~ I(a/2)", "y ~ I(a/2) + m", "I(a/2)", **BOOT), "cannot find the variable", STOPS),
    (call("logit: high ~ a", "y ~ a + high", **BOOT), "two-level factor", STOPS),
    (call("m ~ a + c + twice"), "stops on a collinear term", STOPS),
    (call("lmer: m ~ a + c + twice + (1 | site)"), "stops on a collinear term", STOPS),
    (call("polr: grade ~ a + c", "y ~ a + grade"), "ordinal mediator", STOPS),
    (call("polr: factor(rank) ~ a", "y ~ a + rank", mediator="rank"), "ordinal mediator", STOPS),
    (call("m ~ a + lone", **BOOT), "where R stops", STOPS),
    (call(second="y ~ a + m + I(m^2)"), r"leave I\(m\^2\)", "transform"),
    (call("log(mg) ~ a", "y ~ a + log(mg) + I(log(mg)^2)"), r"leave I\(log", "transform"),
    (call("m ~ a + c", "logit: yb ~ a + m + c + I(c^2)", **AT), r"leave I\(c", "transform"),
    (call(second="y ~ a + m + I((m - mean(m))^2)", **BOOT), r"mean\(m\) anew", "summaries"),
    (call(second="poisson: yp ~ a + m + offset(c)"), "leaves out offset", "offset"),
    (call("m ~ a + offset(c)", "y ~ a * m"), "leaves out offset", "offset"),
    (call("m ~ order", "y ~ order + m", "order", values="uw"), "ordered factor", "contrasts"),
    (call("logit: higher ~ a", "y ~ a + higher"), "ordered factor", "contrasts"),
    (
        call("m ~ a * order", "y ~ a + m + order", covariates={"order": "v"}),
        "ordered factor",
        "contrasts",
    ),
    (call("log(mg) ~ a", "y ~ a + mg", mediator="mg"), "draws of log", "mediator scale"),
    (call(second="y ~ a + scale(m)", mediator="scale(m)"), "draws of m for", "mediator scale"),
    (
        call("logit: factor(from_1) ~ a", "y ~ a * from_1", mediator="from_1"),
        "numbers of the levels",
        "mediator scale",
    ),
    (call("m ~ a + huge", "y ~ a * m + huge"), "lose their precision", "units"),
    (call(second="polr: grade ~ a + m + income"), "numerical Hessian", DIFFERS),
    (call(second="polr: grade ~ a + m", boot_ci_type="bca"), "BCa limits", DIFFERS),
    (sens(*BY_ARM, values="vw"), "first level of arm", "medsens control"),
    (sens(*BY_ARM, values="vu"), "first level of arm", STOPS),
    (sens("m ~ arm", "y ~ arm * m", "arm", values="wv"), "first level", "medsens control"),
    (sens("probit: mb ~ arm", "y ~ arm + mb", "arm", values="vw"), "first", "medsens control"),
    (sens("m ~ arm", "probit: yb ~ arm + m", "arm", values="vw"), "first", "medsens control"),
    (sens("m ~ arm", "probit: yb ~ arm + m", "arm", values="uw"), "order", "medsens control"),
    (sens(*BY_DOSE, values=(5, 15)), "exposures 0 and 1", "medsens control"),
    (sens("m ~ a + c", "y ~ a * m + c", **AT), "ignores covariates", DIFFERS),
    (sens("probit: mb ~ a + c", "y ~ a + mb + c", **AT), "ignores covariates", DIFFERS),
    (sens("m ~ a + c", "probit: yb ~ a + m + c", **AT), "ignores covariates", DIFFERS),
    (sens("probit: mb ~ a + c", "y ~ a * mb"), "one row's probability", DIFFERS),
    (sens("tiny_m ~ a", "tiny_y ~ a + tiny_m"), "stops early", "medsens convergence"),
]
R_IS_RIGHT = [
    call("m ~ scale(dose)", "y ~ scale(dose) * m", "scale(dose)", values=(-1, 1)),
    call("m ~ log(dose) + c", "logit: yb ~ log(dose) + m", "log(dose)", values=(1, 2)),
    call("m ~ I(dose * c) + c", "y ~ I(dose * c) + m", "I(dose * c)"),
    call("m ~ I(dose > 9)", "y ~ I(dose > 9) + m", "I(dose > 9)"),
    call("m ~ factor(g)", "y ~ factor(g) + m", "factor(g)", values="12"),
    call("m ~ as.numeric(arm)", "y ~ as.numeric(arm) + m", "as.numeric(arm)", values=(1, 3)),
    call("sqrt(mg) ~ a", "y ~ a * sqrt(mg)"),
    call("logit: I(m > 0) ~ a", "y ~ a + I(m > 0)"),
    call("logit: mb ~ a", "y ~ a * factor(mb)", mediator="factor(mb)"),
    call("m ~ a + log(mg)", "log(yg) ~ a + m"),
    call("m ~ a + mg + log(mg)", "y ~ a + m + I(m^2)", **BOOT),
    call("m ~ a + c + offset(c)", "y ~ a * m", **BOOT),
    call("m ~ a + offset(c)", "y ~ a + m + offset(c)"),
    call("logit: high ~ a", "y ~ a * high"),
    call("logit: high ~ a", "y ~ a * mb", mediator="mb", **BOOT),
    call("m ~ a + c + twice", "logit: yb ~ a + m + twice + c", **BOOT),
    call("polr: grade ~ a + c", "y ~ a + grade", **BOOT),
    call("polr: factor(rank) ~ a + c", "y ~ a + rank", mediator="rank"),
    call("polr: grade ~ a", "y ~ a * yo1", mediator="yo1", **BOOT),
    call("m ~ a + rare", "poisson: yp ~ a + m + rare + c", **BOOT),
    call("m ~ a + c + I(c^2)", "y ~ a + m + c + I(c^2)", **AT),
    call("m ~ order", "y ~ order + m", "order", values="uw", **BOOT),
    call("m ~ a * order", "logit: yb ~ a + m + order"),
    call("m ~ a + order", "y ~ a + m + order", covariates={"order": "v"}),
    call("logit: factor(from_1) ~ a", "y ~ a + from_1", mediator="from_1"),
    call("m ~ a + income", "y ~ a * m + income"),
    call("m ~ a + huge", "y ~ a + m + huge"),
    call(second="polr: grade ~ a + m + c"),
    call(*BY_ARM, values="uw", model_m=model(BY_ARM[0]) | SUMS, model_y=model(BY_ARM[1]) | SUMS),
    call(robustSE=True, **BOOT),
    sens(*BY_ARM, values="uw"),
    sens("m ~ arm", "y ~ arm * m", "arm", values="uw"),
    sens("m ~ factor(from_1)", "y ~ factor(from_1) + m", "factor(from_1)", values="12"),
    sens("log(mg) ~ scale(c)", "y ~ scale(c) + log(mg)", "scale(c)"),
    sens("probit: mb ~ arm", "y ~ arm + mb", "arm", values="uw"),
    sens("m ~ arm", "probit: yb ~ arm + m", "arm", values="uv"),
    sens(*BY_DOSE, values=(5, 6)),
    sens("m ~ a + c", "y ~ a + m + c", **AT),
    sens("m ~ a + c", "y ~ a * m + c", effect_type="indirect", **AT),
    sens("probit: mb ~ a + c", "y ~ a * mb", effect_type="indirect"),
]


def title(check):
    if not isinstance(check, Check):
        return check
    own = check.analysis
    return f"{own.model_m.formula}; {own.model_y.formula}"


def agrees(check, ours, live, rows, *removed):
    return all_agree(compare_values(ours, check.ask(live, rows, removed).values, check.tolerance))


@pytest.mark.parametrize(("check", "claim", "deed"), CLAIMED, ids=title)
def test_r_does_what_the_warning_says(r_with, rows, check, claim, deed):
    live, (ours, warned) = r_with("mediation"), our_values(check, rows)
    assert [text for text in warned if BLAME.search(text) and re.search(claim, text)], warned
    if deed == STOPS:
        with pytest.raises(OracleError):
            check.ask(live, rows)
        return
    assert not agrees(check, ours, live, rows)
    assert deed == DIFFERS or agrees(check, ours, live, rows, deed)


@pytest.mark.parametrize("check", R_IS_RIGHT, ids=title)
def test_where_r_is_right_nothing_blames_it(r_with, rows, check):
    live, (ours, warned) = r_with("mediation"), our_values(check, rows)
    assert [text for text in warned if BLAME.search(text)] == []
    # polr's own search stops early.
    removed = ["convergence"] * (check.tolerance == "optimiser")
    assert agrees(check, ours, live, rows, *removed)


def effects_in_r(check, live, rows):
    theirs = check.ask(live, rows).values
    return [value for (stage, _), value in theirs.items() if stage == "effects"]


@pytest.mark.parametrize(
    ("check", "claim"),
    [
        (call(second="coxph: Surv(yg, yb) ~ a + m"), "cannot use a Cox model"),
        (call("lmer: m ~ a + (1 | site)", **BOOT), "As in R"),
        (call("lmer: m ~ a + (1 | site)", cluster="site"), "As in R"),
        (call("lmer: m ~ a + (1 | site) + (1 | g)"), "one grouping only"),
        (call("glm_nb: mn ~ a", "y ~ a + mn"), "cannot draw a mediator from glm_nb"),
        (call(second="vglm: yp ~ a + m", robustSE=True), "no robust or clustered"),
        (call("rq: m ~ a"), "needs boot=True"),
        (sens("lmer: m ~ a + (1 | site)"), "As in R, medsens has no form"),
        (sens("probit: mb ~ a", "y ~ a + mb", cluster="site"), "As in R, medsens has no cluster"),
    ],
    ids=title,
)
def test_what_is_refused_as_in_r_stops_r(r_with, rows, check, claim):
    with pytest.raises(pymed.OptionError, match=claim):
        our_values(check, rows)
    live = r_with("mediation", "lme4", "survival", "quantreg", "VGAM")
    with pytest.raises(OracleError):
        check.ask(live, rows)


@pytest.mark.parametrize(
    ("check", "claim", "same_in_r"),
    [
        (
            call("m ~ text", "y ~ text + m", "text"),
            "first in the alphabet",
            call("m ~ text", "y ~ text + m", "text", values=("Active", "Placebo")),
        ),
        (sens("m ~ a + offset(c)"), "ignores such terms", sens()),
        (call(second="rq: y ~ a + m + offset(c)"), "ignores offset", call(second="rq: y ~ a + m")),
        (call("m ~ a + early", "y ~ a + m + late"), "R would run on", None),
        (call("mg ~ a", mediator="m"), "'mg', but the mediator is 'm'.*R would take draws", None),
        (call("logit: cbind(g, 2 - g) ~ a", "y ~ a + g", mediator="g"), "R would draw one", None),
        (
            call("lmer: m ~ a + (1 | site)", "lmer: y ~ a + m + I(m^2) + (1 | site)"),
            "R leaves a term",
            None,
        ),
    ],
    ids=title,
)
def test_r_runs_on_where_a_refusal_says_so(r_with, rows, check, claim, same_in_r):
    with pytest.raises(pymed.PymedError, match=claim):
        our_values(check, rows)
    live = r_with("mediation", "lme4", "quantreg")
    theirs = effects_in_r(check, live, rows)
    assert np.isfinite(theirs).all()
    if same_in_r is not None:
        np.testing.assert_allclose(theirs, effects_in_r(same_in_r, live, rows))


@pytest.mark.parametrize(
    ("options", "claim", "ratios"),
    [(BOOT, "far too narrow", (0, 0.6)), ({"robustSE": True}, "wraps it in another", (1.2, 9))],
)
def test_the_limits_of_r_for_a_survey_are_wrong_as_said(r_with, rows, options, claim, ratios):
    live, models = r_with("mediation", "survey"), ("svyglm: m ~ a", "svyglm: y ~ a + m")
    widths = []
    for check in (call(*models, sims=40), call(*models, sims=40, **options)):
        theirs = check.ask(live, rows).values
        widths.append(theirs["limits", "z0 | high"] - theirs["limits", "z0 | low"])
        is_warned = any(claim in text for text in our_values(check, rows)[1])
        assert is_warned == (len(widths) == 2)
    assert ratios[0] < widths[1] / widths[0] < ratios[1]


def effects(first, second, data, treat, mediator="m", **options):
    r.set_seed(1)
    models = r.lm(first, data), r.lm(second, data)
    return r.mediate(*models, 200, treat=treat, mediator=mediator, **options)


def test_the_effect_of_a_scaled_exposure_is_per_standard_deviation(data):
    data["dose"] = 10 * data["a"] + data["c"]
    out = effects("m ~ scale(dose)", "y ~ scale(dose) + m", data, "scale(dose)")
    slopes = r.lm("m ~ dose", data).coefficients["dose"], out.model_y.coefficients["m"]
    assert out.d0 == pytest.approx(np.prod(slopes) * data["dose"].std(), rel=0.03)
    assert (out.treat, out.model_m.coefficients.index[1]) == ("scale(dose)",) * 2


@pytest.mark.filterwarnings("ignore:.*seems to be computed")
def test_a_term_that_cannot_stand_for_the_exposure_is_named(data):
    with pytest.raises(pymed.OptionError, match="another form"):
        effects("m ~ log(mg)", "y ~ mg + m", data, "log(mg)")
    with pytest.raises(pymed.OptionError, match="has 2 columns"):
        effects("m ~ poly(c, 2)", "y ~ poly(c, 2) + m", data, "poly(c, 2)")
    with pytest.warns(pymed.PymedWarning, match="'mg' keeps its observed values"):
        effects("m ~ log(mg) + mg", "y ~ log(mg) + m", data, "log(mg)")


@pytest.mark.parametrize(
    ("outcome", "is_identified"),
    [("y ~ a + m + c + twice", True), ("y ~ a + m + I(2 * m)", True), ("y ~ a + m + copy", False)],
)
def test_an_effect_that_rests_on_an_aliased_column_is_named(data, outcome, is_identified):
    data = data.assign(twice=2 * data["c"], copy=1 - data["a"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        effects("m ~ a", outcome, data, "a", boot=True)
    assert any("cannot tell the effect" in str(own.message) for own in caught) != is_identified
