"""Seeded property tests of the formula adapter."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymed
from pymed import rcompat
from pymed.formulas.design import Design
from pymed.formulas.expression import deparse
from pymed.formulas.formula import parse_formula

TABLE = {
    "y": np.arange(6.0),
    "x": np.array([1.0, 2, 3, 5, 8, 13]),
    "z": np.array([2.0, 7, 1, 8, 3, 4]),
}
PIECES = [
    *"xyz01()+-*/:^~,.`'\" |=",
    "log",
    "I(",
    "poly(",
    "factor(",
    "ns(",
    "2",
    "%in%",
    "offset(",
    "relevel(",
    "c(",
    "TRUE",
    ">",
    "mean(",
    "scale(",
    "ifelse(",
]
arithmetic = st.recursive(
    st.sampled_from(["x", "z", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner)
        | st.builds("{}^2".format, inner)
        | st.builds("sqrt({})".format, inner)
    ),
    max_leaves=5,
)


@given(arithmetic)
def test_arithmetic_means_what_it_does_in_r(text):
    formula = parse_formula(f"y ~ 0 + I(x - {text})")
    with np.errstate(all="ignore"):
        expected = eval(f"x - {text}".replace("^", "**"), {"sqrt": np.sqrt}, TABLE)
    if np.isfinite(expected).all():
        found = Design(formula, TABLE).matrix()[:, 0]
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    assert parse_formula(f"y ~ {deparse(formula.variables[0])}").variables == formula.variables


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=9))
def test_any_text_fits_or_raises_a_pymed_error(pieces):
    with contextlib.suppress(pymed.PymedError):
        assert np.isfinite(
            rcompat.lm("y ~ " + "".join(pieces), pd.DataFrame(TABLE)).coefficients
        ).all()


@given(
    st.text(
        st.characters(exclude_characters="`\\", exclude_categories=["Cs"]), min_size=1, max_size=8
    ).filter(lambda name: name != "y")
)
def test_any_name_works_in_backticks(name):
    data = pd.DataFrame({"y": 3 * TABLE["x"] + [0, 1e-9] * 3, name: TABLE["x"]})
    assert rcompat.lm(f"y ~ `{name}`", data).coefficients.iloc[1] == pytest.approx(3)


@pytest.mark.parametrize(
    "term",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "I(__import__('os').mkdir('{}'))",
        "{{open('{}', 'w')}}",
        "np.save('{}', x)",
        "C(x, open('{}', 'w'))",
        "x.tofile('{}')",
    ],
)
def test_a_formula_cannot_run_code(tmp_path, term):
    with pytest.raises(pymed.FormulaError):
        rcompat.lm("y ~ " + term.format(tmp_path / "ran"), pd.DataFrame(TABLE))
    assert not list(tmp_path.iterdir())


def test_a_dot_is_every_other_column():
    assert list(rcompat.lm("y ~ . - z", pd.DataFrame(TABLE)).coefficients.index) == [
        "(Intercept)",
        "x",
    ]


def test_a_thousand_terms():
    assert len(parse_formula("y ~ " + " + ".join(f"x{k}" for k in range(1000))).terms) == 1000
