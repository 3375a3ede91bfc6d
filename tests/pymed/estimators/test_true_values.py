"""The papers' true values: from the study designs, and from the estimators' own formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import fit, value

import pymed
from crosscheck.studies.spec import load_study
from pymed.effects.decompositions import Decomposition, two_way

pytestmark = pytest.mark.invariance


@np.errstate(all="ignore")
def formula_at(result, coefficients):
    """The effects that pymed's formula gives for these coefficients, on the working scale."""
    analysis = result._analysis
    estimator = analysis.specification.build(analysis.rows.tables[0], analysis.rows.sample)
    effects = Decomposition(estimator.means, two_way, estimator.means.scales)
    values = effects(estimator.evaluate(np.linalg.solve(estimator.transform, coefficients)[None]))[
        0
    ]
    return (
        pd.DataFrame(effects.rows())
        .assign(value=values)
        .set_index(["scale", "effect"])["value"]
        .sort_index(kind="stable")
    )


def published(study, key):
    table = pd.read_csv(study.published["results"])
    return table.drop_duplicates([key, "scale", "effect"])[
        [key, "scale", "effect", "truth"]
    ].to_numpy()


def test_the_36_values_of_web_tables_2_to_4():
    study = load_study("binary-mediator")
    cells = published(study, "scenario")
    assert len(cells) == 36
    for scenario, scale, effect, truth in cells:
        design = study.scenarios[scenario - 1].design
        y = design.variables["y"].coefficients
        outcome = [y[term] for term in [(), ("a",), ("m",), ("c1",), ("c2",), ("a", "m")]]
        result = fit(
            design.simulate(5000, np.random.default_rng(1)),
            "y",
            "m",
            " + c1 + c2",
            at={"c1": 0.5, "c2": 0},
        )
        ours = formula_at(result, [*outcome, -2.3, 0.8, 0.2, 0.25])[scale, effect].item()
        ours = ours if scale == "difference" else np.exp(ours)
        assert ours == pytest.approx(truth, abs=6e-4)
        assert design.true_effects([scale], [effect])[scale, effect, ""] == pytest.approx(
            ours, rel=1e-9
        )


def test_the_10_values_of_gasparin():
    study = load_study("continuous-mediator")
    cells = published(study, "intercept")
    assert len(cells) == 10
    for intercept, scale, effect, truth in cells:
        design = next(each.design for each in study.scenarios if each.name == intercept)
        result = pymed.mediate(
            design.simulate(2000, np.random.default_rng(1)),
            outcome="y ~ x * w",
            mediator="w ~ x",
            exposure="x",
        )
        ours = formula_at(result, [intercept, 0.4, 0.5, 0.15, 0.1, 0.5, np.log(0.5)])[
            "odds_ratio", effect
        ].item()
        assert ours == pytest.approx(truth, abs=5e-4)
        assert design.true_effects([scale], [effect])[scale, effect, ""] == pytest.approx(
            ours, rel=1e-9
        )


def test_the_ordinal_design():
    design = load_study("ordinal-outcome").scenarios[0].design
    data = design.simulate(5000, np.random.default_rng(1))
    data["c"] = np.repeat([1, 2, 3, 4, 5], [263, 263, 263, 2370, 1841])
    result = fit(data, "y", outcome="y ~ a + m + c", outcome_family="ordinal_logit")
    ours = formula_at(result, [-0.5, 0.1, -0.1, -5.1, -3.8, -3.3, -2.9, -9, -6, -0.1, np.log(10)])
    expected = {
        "tnie": [0.037, 0.045, 0.018, 0.012, -0.113],
        "pnde": [0.020, 0.031, 0.016, 0.013, -0.080],
    }
    for effect, truths in expected.items():
        np.testing.assert_allclose(ours["difference", effect], truths, atol=5e-4)
        np.testing.assert_allclose(
            list(design.true_effects(["difference"], [effect]).values()), truths, atol=5e-4
        )


@pytest.mark.parametrize("family", ["logit", "cloglog", "cauchit"])
@pytest.mark.parametrize("steepness", [0.1, 1, 3, 6, 25])
def test_integration_error_on_steep_effects(data, family, steepness):
    curve = {
        "logit": special.expit,
        "cloglog": lambda x: -np.expm1(-np.exp(min(x, 50))),
        "cauchit": stats.cauchy.cdf,
    }[family]
    result = fit(data, rest="", outcome_family=family)
    ours = formula_at(result, [-1, 0.5, steepness, 0.1, 0.0, 0.4, 0.0])["difference", "tnie"].item()

    def risk(mean):
        def integrand(m):
            return curve(-0.5 + (steepness + 0.1) * m) * stats.norm.pdf(m, mean)

        return integrate.quad(
            integrand, -12, 12, points=[0, 0.5 / (steepness + 0.1)], epsabs=1e-13, limit=500
        )[0]

    assert ours == pytest.approx(risk(0.4) - risk(0.0), abs=1e-9)


@pytest.mark.parametrize(
    ("term", "function", "kink"),
    [
        ("I(m^2)", np.square, 0),
        ("I(m > 0.37)", lambda m: m > 0.37, 0.37),
        ("abs(2 * m - 0.9)", lambda m: abs(2 * m - 0.9), 0.45),
        ("I(3 * m > 1)", lambda m: 3 * m > 1, 1 / 3),
    ],
)
def test_terms_that_bend_or_jump_in_the_mediator(data, term, function, kink):
    result = fit(data, outcome=f"yb ~ a + m + {term}", mediator="m ~ a")
    b0, b1, b2, b3, t0, t1, log_sigma = result.coefficients()["estimate"]

    def risk(mean):
        def integrand(m):
            return special.expit(b0 + b1 + b2 * m + b3 * function(m)) * stats.norm.pdf(
                m, mean, np.exp(log_sigma)
            )

        return integrate.quad(integrand, -12, 12, points=[kink], epsabs=1e-13, limit=500)[0]

    assert value(result, "tnie") == pytest.approx(risk(t0 + t1) - risk(t0), abs=1e-9)


def test_the_four_way_closed_forms_for_a_rare_outcome(data):
    """VanderWeele (2014), binary outcome and normal mediator, with a* = 0, a = 1 and m* = 0."""
    with pytest.warns(pymed.PymedWarning, match="not rare"):
        result = fit(data, rest="", method="rare_outcome", cde_at=0)
    _, t1, t2, t3, b0, b1, log_sigma = result.coefficients()["estimate"]
    s2 = np.exp(2 * log_sigma)
    cde = (np.exp(t1) - 1) * np.exp(-t2 * b0 - t2**2 * s2 / 2)
    pnde = np.exp(t1 + t3 * (b0 + t2 * s2) + t3**2 * s2 / 2)
    total, pie = pnde * np.exp((t2 + t3) * b1), np.exp(t2 * b1) - 1
    expected = {
        "te": total,
        "cde": cde,
        "int_ref": pnde - 1 - cde,
        "int_med": total - pnde - pie,
        "pie": pie,
    }
    for effect, truth in expected.items():
        assert value(result.four_way(), effect, "ratio") == pytest.approx(truth, rel=1e-10)


def test_marginal_formulas_are_close_to_the_integral():
    given = {
        "beta_x": 0.4,
        "beta_w": 0.5,
        "beta_xw": 0.15,
        "theta_0": 0.1,
        "theta_x": 0.5,
        "sigma": 0.5,
    }
    for x in (-1.0, 0.0, 1.0):
        risk = stats.norm(0.1 + 0.5 * x, 0.5).expect(
            lambda w, x=x: special.expit(-0.5 + 0.4 * x + (0.5 + 0.15 * x) * w)
        )
        assert pymed.marginal.logit(x, beta_0=-0.5, **given) == pytest.approx(
            special.logit(risk), abs=0.005
        )
    slope = pymed.marginal.coefficient(beta_x=0.4, beta_w=0.5, theta_x=0.5, sigma=0.5)
    assert slope == pytest.approx(0.65 / np.sqrt(1 + 3 * 0.0625 / np.pi**2))
    assert pymed.marginal.exposure_term(2.0, **(given | {"beta_xw": 0})) == pytest.approx(2 * slope)
    # Equation 11 undoes equation 9, for W standard normal with correlation 0.6 with an x of SD 2.
    marginal = pymed.marginal.coefficient(beta_x=0.4, beta_w=0.9, theta_x=0.6 / 2, sigma=0.8)
    assert pymed.marginal.conditional_coefficient(
        marginal, beta_w=0.9, rho=0.6, sigma_x=2
    ) == pytest.approx(0.4)
