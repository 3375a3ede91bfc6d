"""The fits that `mediate` takes beside lm, glm and polr, against identities and other libraries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats

import pymed
from pymed import rcompat as r

pytestmark = pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
ROWS = 121


@pytest.fixture(scope="module")
def sample():
    random = np.random.default_rng(3)
    group = np.arange(ROWS) % 11
    a, x = random.integers(2, size=ROWS), random.normal(size=ROWS)
    m = 0.5 * a + random.normal(size=ROWS) + random.normal(size=11)[group]
    y = 0.3 * a + 0.5 * m + random.normal(size=ROWS) + random.normal(size=11)[group]
    trials = random.integers(1, 6, ROWS)
    return pd.DataFrame({"a": a, "x": x, "m": m, "y": y, "g": group, "n": trials}).assign(
        k=random.binomial(trials, 1 / (1 + np.exp(-y))),
        visits=random.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.3 * m))),
        even=random.binomial(4, 0.5, ROWS),
        w=random.uniform(1, 3, ROWS),
        stratum=group % 2,
        time=np.exp(m / 2),
    )


def mediated(first, second, mediator="m", **options):
    r.set_seed(1)
    return r.mediate(first, second, treat="a", mediator=mediator, **{"sims": 40} | options)


@pytest.mark.parametrize("formula", ["a + m", "a + m + (1 | g)"])
def test_counts_of_trials_are_fitted_as_their_single_trials_are(sample, formula):
    single = sample.loc[sample.index.repeat(sample["n"])]
    single = single.assign(hit=(single.groupby(level=0).cumcount() < single["k"]).astype(int))
    fit = r.glmer if "|" in formula else r.glm
    counted = fit(f"cbind(k, n - k) ~ {formula}", data=sample, family=r.binomial)
    expected = fit(f"hit ~ {formula}", data=single, family=r.binomial)
    np.testing.assert_allclose(r.coef(counted), r.coef(expected), rtol=1e-6)
    np.testing.assert_allclose(r.vcov(counted), r.vcov(expected), rtol=1e-3)
    assert counted.nobs == ROWS


@pytest.mark.parametrize("offset", ["w", "array"])
def test_an_offset_argument_is_an_offset_term(sample, offset):
    given = r.glm("visits ~ a + m", r.poisson, sample, offset=sample["w"] if offset != "w" else "w")
    term = r.glm("visits ~ a + m + offset(w)", r.poisson, sample)
    first = r.lm("m ~ a", sample)
    assert mediated(first, given).d1 == mediated(first, term).d1


def test_glm_nb_agrees_with_statsmodels(sample):
    theirs = smf.negativebinomial("visits ~ a + m", sample).fit(method="newton", disp=False)
    fit = r.glm_nb("visits ~ a + m", sample)
    np.testing.assert_allclose([*r.coef(fit), 1 / fit.theta], theirs.params, rtol=1e-6)


def test_glm_nb_without_overdispersion_is_the_poisson_fit(sample):
    with pytest.warns(pymed.PymedWarning, match="no overdispersion"):
        fit = r.glm_nb("even ~ a + m", sample)
    first, poisson = r.lm("m ~ a", sample), r.glm("even ~ a + m", r.poisson, sample)
    ours, expected = (mediated(first, own, boot=True).d1_sims for own in (fit, poisson))
    np.testing.assert_allclose(ours, expected, atol=1e-7)


def test_a_tobits_information_is_the_variance_of_its_score(sample):
    fit = r.vglm("y ~ 1", r.tobit(-0.5, 1.5), sample)
    mean, sd = fit.coefficients.iloc[0], np.exp(fit.coefficients.iloc[1])
    low, high = (-0.5 - mean) / sd, (1.5 - mean) / sd

    def seen(z):
        return np.outer([z / sd, z**2 - 1], [z / sd, z**2 - 1]) * stats.norm.pdf(z)

    information = integrate.quad_vec(seen, low, high)[0]
    for z, chance in ((low, stats.norm.cdf(low)), (high, stats.norm.sf(high))):
        information += np.outer([1 / sd, z], [1 / sd, z]) * stats.norm.pdf(z) ** 2 / chance
    np.testing.assert_allclose(r.vcov(fit), np.linalg.inv(ROWS * information), rtol=1e-7)


def test_rq_names_the_range_of_equally_good_fits():
    even = pd.DataFrame({"a": [0, 0, 0, 1, 1, 1, 1], "y": [1.0, 2, 3, 4, 5, 7, 9]})
    with pytest.warns(pymed.PymedWarning, match="'a' anywhere from 3 to 5"):
        assert r.coef(r.rq("y ~ a", data=even))["a"] == pytest.approx(3)


def test_a_subgroup_keeps_the_sampling_units_that_it_lacks(sample):
    design = r.svydesign("~g", strata="~stratum", weights="~w", data=sample)
    inside = sample["g"] > 2
    fit = r.svyglm("y ~ 1", design, inside)
    weights = sample["w"] * inside
    mean = np.average(sample["y"], weights=weights)
    totals = (
        (weights * (sample["y"] - mean) / weights.sum())
        .groupby([sample["stratum"], sample["g"]])
        .sum()
    )
    variance = (totals.groupby(level=0).var() * totals.groupby(level=0).size()).sum()
    assert (r.coef(fit).item(), r.vcov(fit).iloc[0, 0]) == pytest.approx((mean, variance))


def test_the_groups_effects_average_to_the_overall_one(sample):
    first, second = r.lmer("m ~ a + (1 | g)", sample), r.lmer("y ~ a * m + (1 | n)", sample)
    for name in ("g", "n"):
        out = mediated(first, second, group_out=name)
        sizes = sample[name].value_counts()[sample[name].unique()]
        assert out.group_labels == list(map(str, sizes.index))
        assert np.average(out.z1_group, weights=sizes) == pytest.approx(out.z1)
        assert np.ptp(out.z1_group) > 0
    assert out.summary("bygroup").count("Total Effect") == len(sizes)
    assert out.summary("byeffect").count("Total Effect") == 1


def survey_pair(data):
    design = r.svydesign("g", weights="w", data=data)
    return r.svyglm("m ~ a", design), r.svyglm("y ~ a + m", design)


def with_outcome(fit):
    return lambda data: (r.lm("m ~ a", data), fit(data))


TOBIT = with_outcome(lambda data: r.vglm("y ~ a + m", r.tobit, data))


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (survey_pair, {"boot": True}, "resamples only the weights"),
        (survey_pair, {"robustSE": True}, "sandwich already"),
        (TOBIT, {}, "cut off at the limits"),
        (TOBIT, {"boot": True}, "uncensored outcome"),
        (with_outcome(lambda d: r.rq("y ~ a + m", 0.3, d)), {"cluster": "g"}, "do not apply"),
    ],
)
def test_where_r_is_unsound_a_warning_says_so(sample, models, options, message):
    with pytest.warns(pymed.PymedWarning, match=message):
        mediated(*models(sample), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mediated(r.glm_nb("visits ~ a", d), r.lm("y ~ a + visits", d), "visits"), "neg"),
        (lambda d: mediated(r.rq("m ~ a", 0.3, d), r.lm("y ~ a + m", d)), "boot=True"),
        (lambda d: mediated(r.vglm("m ~ a", r.tobit, d), r.lm("y ~ a + m", d)), "only for the out"),
        (lambda d: mediated(r.coxph("Surv(time) ~ a", d), r.lm("y ~ time", d), "time"), "survreg"),
        (lambda d: mediated(*TOBIT(d), robustSE=True), "no robust"),
        (lambda d: mediated(*survey_pair(d), group_out="g"), "lmer or glmer"),
        (lambda d: r.medsens(mediated(*survey_pair(d))), "no form for svyglm"),
        (lambda d: r.medsens(mediated(*TOBIT(d))), "no form for vglm"),
        (lambda d: r.glm("cbind(k, k - n) ~ a", r.binomial, d), "negative"),
        (lambda d: r.glm("cbind(k, n) ~ a", r.poisson, d), "cbind"),
        (lambda d: r.rq("y ~ a", d), r"rq\(formula, tau, data\)"),
        (lambda d: r.tobit(2, 1), "Lower the smaller"),
        (lambda d: r.vglm("y ~ a", r.tobit(50), d), "lies between"),
        (lambda d: r.vglm("y ~ a", r.binomial, d), "one of VGAM's"),
        (lambda d: r.svydesign("~n", strata="~stratum", data=d), "nest=True"),
        (lambda d: r.svydesign("~g + n", fpc="~w", data=d), "one stage"),
        (lambda d: r.svyglm("y ~ a", d), "from svydesign"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_remedy(sample, call, message):
    with pytest.raises(pymed.PymedError, match=message):
        call(sample)
