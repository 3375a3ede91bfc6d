"""VGAM's fits and mitools' pooling beside a live R, and bad input to medflex's functions."""

import numpy as np
import pandas as pd
import pytest

import pymed
from crosscheck.cases.values import named_coefficients
from crosscheck.references.reference import script_paths
from pymed import rcompat as r

pytestmark = pytest.mark.filterwarnings("ignore::pymed.PymedWarning")

VECTOR_FITS = {
    ("yb", "binomialff(link = 'clogloglink')"): r.binomialff("clogloglink"),
    ("yp", "poissonff"): r.poissonff,
    ("y", "uninormal"): r.uninormal,
    ("yn", "negbinomial"): r.negbinomial,
    ("yg", "gamma2"): r.gamma2,
    ("factor(mo)", "multinomial"): r.multinomial,
    ("factor(yo)", "multinomial(refLevel = 2)"): r.multinomial(refLevel=2),
}


@pytest.fixture
def in_r(r_with, tmp_path, data):
    def values(package, body):
        script = tmp_path / "script.R"
        script.write_text(f"reference <- function(data, analysis, options) {{{body}}}")
        return r_with("medflex", package).ask([*script_paths(), script], data, {}, {}).values

    return values


def test_vglm_gives_vgams_coefficients_and_covariance(in_r, data):
    fits = ", ".join(f"fitted({left} ~ a + c, VGAM::{family})" for left, family in VECTOR_FITS)
    theirs = in_r(
        "VGAM",
        f"""library(VGAM)
        fitted <- function(formula, family) {{
          fit <- vglm(formula, family, data, weights = w, criterion = "coef", epsilon = 1e-10)
          coefficient_rows(deparse(formula[[2]]), coef(fit), vcov(fit))
        }}
        rbind({fits})""",
    )
    ours = {}
    for (left, _), family in VECTOR_FITS.items():
        fit = r.vglm(f"{left} ~ a + c", family, data, "w")
        ours |= named_coefficients(left, fit.coefficients, fit.vcov())
    assert list(ours)[:3] == list(theirs)[:3]
    assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-12)


def test_imputations_are_pooled_as_by_mitools(in_r, data):
    theirs = in_r(
        "mitools",
        """library(medflex)
        fits <- lapply(0:2, function(k) {
          data$m[1:100] <- data$m[1:100] + k
          expanded <- do.call("neImpute", list(y ~ factor(a) + m + c, data = data))
          do.call("neModel", list(quote(y ~ a0 + a1 + c), expData = expanded, se = "robust"))
        })
        pooled <- mitools::MIcombine(fits)
        numbers <- c(unlist(summary(pooled)[1:4]), pooled$df, pooled$missinfo)
        rows("pooled", seq_along(numbers), numbers)""",
    )
    sets = [data.assign(m=data["m"] + k * (data.index < 100)) for k in range(3)]
    expanded = [r.neImpute("y ~ factor(a) + m + c", data=own) for own in sets]
    pooled = r.MIcombine([r.neModel("y ~ a0 + a1 + c", expData=x, se="robust") for x in expanded])
    table = pooled.tidy()[["estimate", "std_error", "conf_low", "conf_high"]]
    ours = np.concatenate([table.to_numpy().T.ravel(), pooled.df, pooled.missinfo])
    # The intercept and c barely differ between the sets, so their degrees of freedom are vast.
    is_usual = ours < 1e9
    np.testing.assert_allclose(
        ours[is_usual], np.array(list(theirs.values()))[is_usual], 1e-6, 1e-12
    )
    assert "missInfo" in r.summary(pooled)


@pytest.fixture
def model(data):
    expanded = r.neImpute("y ~ factor(a) * m + c", data=data)
    return r.neModel("y ~ a0 * a1 + c", expData=expanded, se="robust")


def test_every_form_of_a_hypothesis_gives_one_answer(model):
    row = [0, 1, 2, 0, 0]
    expected = r.neLht(model, "a01 + 2 * a11 <= 0.5").tidy().drop(columns="term")
    frame = pd.DataFrame([row], columns=model.coefficients.index)
    for linfct in (row, [row], np.array([row]), {"sum": row}, frame):
        found = r.neLht(model, linfct, "greater", 0.5).tidy()
        pd.testing.assert_frame_equal(found.drop(columns="term"), expected)
    both_sides = r.neLht(model, [row], rhs=0.5).p_values.item()
    assert expected["p_value"].item() == pytest.approx(both_sides / 2)
    assert expected["conf_high"].item() == np.inf
    assert r.neLht(model).p_values.equals(model.p_values)


def test_a_coefficient_that_cannot_differ_from_zero_is_named(data):
    expanded = r.neImpute("y ~ factor(a) + m", data=data)
    with pytest.warns(pymed.PymedWarning, match="makes 'a01:a11' exactly zero"):
        fit = r.neModel("y ~ a0 * a1", expData=expanded, se="robust")
    assert (fit.coefficients["a01:a11"], fit.p_values["a01:a11"]) == (0, 1)


def one_copy(data):
    return r.neModel("y ~ a0 + c", expData=r.neImpute("y ~ a + m + c", data=data), se="robust")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, fit: r.neLht(fit, [[0, 1]]), "rows of 5 numbers"),
        (lambda d, fit: r.neLht(fit, [[0, 1, 0, 0, 0], [1]]), "rows of 5 numbers"),
        (lambda d, fit: r.neLht(fit, fit.vcov().iloc[:, ::-1]), "columns in this order"),
        (lambda d, fit: r.neLht(fit, np.eye(5), rhs=[1, 2]), "rhs must be one number"),
        (lambda d, fit: r.neLht(fit, ["a01 <= 0", "a11 = 0"]), "same one of"),
        (lambda d, fit: r.neLht(fit, "a01 = 0", rhs=1), "its own side and value"),
        (lambda d, fit: r.neLht(fit, []), "Give a hypothesis"),
        (lambda d, fit: r.neEffdecomp(one_copy(d)), "has no 'a1'"),
        (lambda d, fit: r.MIcombine([fit]), "two or more results"),
        (lambda d, fit: r.MIcombine([fit, one_copy(d)]), "different coefficients"),
        (lambda d, fit: r.neWeight("yg ~ a", r.gamma2, d, r.vglm), "To give weights"),
        (lambda d, fit: r.neWeight("yg ~ a", r.Gamma, d), "To give weights"),
        (lambda d, fit: r.neImpute("mo ~ a + m", r.multinomial, d, r.vglm), "no one mean"),
        (lambda d, fit: r.neImpute(r.polr("factor(yo) ~ a + m", d)), "take only lm, glm"),
        (lambda d, fit: r.neImpute("y ~ a + m", data=d, wieghts="w"), "do not suit FUN"),
        (lambda d, fit: r.neImpute(r.lm("y ~ a + m", d), weights="w"), "its own family"),
        (lambda d, fit: r.vglm("mo ~ a", r.multinomial(refLevel=4), d), "refLevel must be"),
        (
            lambda d, fit: r.neImpute(
                "y ~ c + m", data=d, xSampling="random", xFit=r.lm("m ~ a", d)
            ),
            "exposure 'c' on its left",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, model, call, message):
    with pytest.raises(pymed.OptionError, match=message):
        call(data, model)
