"""Studies of several mediators."""

import itertools

import numpy as np
import pytest
from scipy import special
from support import run_study

import crosscheck
from crosscheck.studies.spec import load_study

HEAD = """format = 1
n = 600
replicates = 60
{effects}
[design]
exposure = "a"
mediator = ["m1", "m2"]
outcome = "y"
"""
# The exposure reverses the way in which u ties m2 to m1, and the outcome has their product.
PARALLEL = (
    HEAD.format(effects='effects = ["tnie", "indirect", "dependence"]')
    + """variables = [
  { name = "u", family = "linear", hidden = true },
  { name = "a", family = "logit" },
  { name = "m1", family = "linear", coefficients = { a = 0.6, u = 0.8 } },
  { name = "m2", family = "linear", coefficients = { a = 0.4, u = -0.3, "a:u" = 0.6 } },
  { name = "y", family = "linear", coefficients = { a = 0.2, m1 = 0.5, m2 = 0.3, "m1:m2" = 0.4 } },
]
[[methods]]
name = "parallel"
options = { outcome = "y ~ a + m1 * m2", mediator = ["m1 ~ a", "m2 ~ a"] }
"""
)
SEQUENCE = (
    HEAD.format(effects="")
    + """variables = [
  { name = "a", family = "logit" },
  { name = "m1", family = "logit", coefficients = { intercept = -0.5, a = 1.2 } },
  { name = "m2", family = "logit", coefficients = { intercept = -1, a = 0.8, m1 = 1.1 } },
  { name = "y", family = "logit", coefficients = { intercept = -1, a = 0.3, m1 = 0.7, m2 = 0.9 } },
]
[[methods]]
name = "sequence"
options = { outcome = "y ~ a + m1 + m2", mediator = ["m1 ~ a", "m2 ~ a + m1"] }
"""
)


def truths_that_are_recovered(table):
    assert (table["failed"] == 0).all()
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    assert table["coverage_pct"].mean() > 88
    return table.set_index("effect")["truth"].to_dict()


def test_a_hidden_variable_makes_parallel_mediators_dependent(tmp_path):
    truth = truths_that_are_recovered(run_study(PARALLEL, tmp_path))
    expected = {
        "indirect m1": 0.5 * 0.6,
        "indirect m2": (0.3 + 0.4 * 0.6) * 0.4,
        "dependence": 0.4 * 0.8 * 0.6,
    }
    assert truth == pytest.approx(expected | {"tnie": sum(expected.values())}, abs=1e-4)
    design = load_study(tmp_path / "study.toml").scenarios[0].design
    assert list(design.simulate(5, np.random.default_rng(1))) == ["a", "m1", "m2", "y"]


def test_the_truths_of_a_sequence_are_those_of_a_direct_sum(tmp_path):
    def risk(first, second):
        total = 0
        for m1, m2 in itertools.product((0, 1), repeat=2):
            chance_1 = special.expit((2 * m1 - 1) * (-0.5 + 1.2 * first))
            chance_2 = special.expit((2 * m2 - 1) * (-1 + 0.8 * second + 1.1 * m1))
            total += chance_1 * chance_2 * special.expit(-0.7 + 0.7 * m1 + 0.9 * m2)
        return total

    truth = truths_that_are_recovered(run_study(SEQUENCE, tmp_path))
    assert list(truth) == ["pnde", "tnie", "te", "indirect m1", "indirect m2"]
    assert truth["indirect m1"] == pytest.approx(risk(1, 1) - risk(0, 1), abs=1e-4)
    assert truth["indirect m2"] == pytest.approx(risk(0, 1) - risk(0, 0), abs=1e-4)
    assert "Indirect through m2" in (tmp_path / "out" / "report.md").read_text()


def test_r_checks_the_same_samples(tmp_path, r_with):
    r_with("sandwich")
    run_study(SEQUENCE, tmp_path, replicates=2, with_r=2)
    assert (tmp_path / "out" / "agreement-with-r.csv").read_text().count("agrees") == 2


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PARALLEL, '["m1", "m2"]', '["m2", "m1"]', "in the order"),
        (PARALLEL, '["m1 ~ a", "m2 ~ a"]', '["m2 ~ a", "m1 ~ a"]', "those of m1, m2"),
        (PARALLEL, '"a", family = "logit"', '"a", family = "logit", hidden = true', "be hidden"),
        (SEQUENCE, "n = 600", 'n = 600\neffects = ["dependence"]', "The effect"),
        (SEQUENCE, "n = 600", "n = 600\ndecompositions = [{}]", "one mediator"),
    ],
    ids=lambda value: "" if "format" in value else value,
)
def test_a_design_that_cannot_be_is_refused(tmp_path, text, old, new, message):
    with pytest.raises(crosscheck.CrosscheckError, match=message):
        run_study(text.replace(old, new), tmp_path)
