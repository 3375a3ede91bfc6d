"""The live oracle survives what R does to it, and a formula cannot run code there."""

import numpy as np
import pandas as pd
import pytest
from support import command

from crosscheck.common.errors import OracleError, OracleUnavailable
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.reference import script_paths
from pymed import rcompat
from pymed.rcompat.stream.generator import STREAM

DATA = pd.DataFrame({"x": [1.0, np.nan, 3.0], "t": ["Treated", "control", None]})


@pytest.fixture
def ask(tmp_path, r_with):
    def run(body, live=None, data=DATA, **analysis):
        (tmp_path / "script.R").write_text(
            f"reference <- function(data, analysis, options) {{{body}}}"
        )
        scripts = [*script_paths(), tmp_path / "script.R"]
        return (live or shared).ask(scripts, data, analysis, {}).values

    shared = r_with()
    return run


def test_missing_numbers_arrive_as_na_and_text_sorts_as_in_english(ask):
    found = ask(
        "rows('s', c('nan', 'na', levels(factor(data$t))), c(sum(is.nan(data$x)), "
        "sum(is.na(data$x)), 1, 2))"
    )
    assert found == {("s", "nan"): 0, ("s", "na"): 1, ("s", "control"): 1, ("s", "Treated"): 2}


def test_an_error_a_crash_and_a_hang_each_fail_one_request(ask):
    with LiveOracle(timeout=3) as live:
        for body, message in [
            ("stop('no good')", "no good"),
            ("quit('no', 3)", "crashed"),
            ("repeat Sys.sleep(1)", "no answer within 3"),
        ]:
            with pytest.raises(OracleError, match=message):
                ask(body, live)
            assert ask("rows('s', 'n', 7)", live) == {("s", "n"): 7}


def test_a_missing_package_is_named(ask):
    with pytest.raises(OracleUnavailable, match="nosuchpackage is not installed"):
        ask("need('nosuchpackage')")


@pytest.mark.parametrize(
    "term",
    [
        "file.create('{}')",
        "I(base::file.create('{}'))",
        "(function() file.create('{}'))()",
        "`file.create`('{}')",
        "I(x); file.create('{}')",
    ],
)
def test_r_refuses_a_formula_that_calls_other_functions(ask, tmp_path, term):
    with pytest.raises(OracleError):
        ask("lm(safe_formula(analysis$f), data)", f="x ~ " + term.format(tmp_path / "ran"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("in_r", "ours"),
    [
        ("runif(3000)", lambda: rcompat.runif(3000)),
        ("rnorm(3000)", lambda: rcompat.rnorm(3000)),
        *[
            (f"sample.int({n}, 3000, TRUE)", lambda n=n: STREAM.indices(n, 3000) + 1.0)
            for n in (5, 4096, 32768, 32769, 65536, 70000, 1000000)
        ],
        *[
            (f"rpois(50000, {mean})", lambda mean=mean: STREAM.poisson(np.full(50000, mean)))
            for mean in (0.2, 9.9, 10.0, 57.3)
        ],
        *[
            (f"rgamma(50000, {shape})", lambda shape=shape: STREAM.gamma(np.full(50000, shape)))
            for shape in (0.3, 1.0, 3.0, 9.0, 40.0)
        ],
    ],
)
def test_the_random_stream_is_that_of_r(ask, in_r, ours):
    found = ask(
        f"start_stream(list(seed = -7)); x <- {in_r}; rows('s', c('sum', 'next'), c(sum(x * "
        "sqrt(seq_along(x))), runif(1)))"
    )
    rcompat.set_seed(-7, sample_kind="Rejection")
    values = ours()
    assert values @ np.sqrt(np.arange(1, len(values) + 1)) == pytest.approx(
        found["s", "sum"], rel=1e-11
    )
    assert rcompat.runif(1)[0] == found["s", "next"]


def test_a_state_from_an_r_with_more_kinds_is_read_by_its_digits(ask):
    rcompat.set_seed(5, sample_kind="Rejection")
    code, *rest = rcompat.get_random_seed()
    expected = rcompat.runif(3)
    rcompat.set_random_seed([100_000 + code, *rest])
    assert rcompat.get_random_seed()[0] == 110403
    np.testing.assert_array_equal(rcompat.runif(3), expected)
    rcompat.set_random_seed([code, *rest])
    state = " ".join(map(str, [100_000 + code, *rest]))
    found = ask("start_stream(analysis); rows('s', 1:3, runif(3))", random_state=state)
    assert list(found.values()) == expected.tolist()


FORMULAS = [
    "y ~ a * factor(g) + I(c^2)",
    "y ~ relevel(factor(g), ref = '2'):c + a",
    "y ~ 0 + factor(g) * t",
    "y ~ (a + c + t)^2 - a:c",
    "y ~ ordered(mo) * a + poly(c, 3) + poly(m, 2, raw = TRUE)",
    "y ~ ns(c, df = 3) + bs(m, df = 5) + scale(mg)",
    "y ~ ns(c, knots = c(-1, 0.5)) + bs(m, degree = 2) + log(mg, 2)",
    "y ~ t / c + I(m > 0) + flag",
    "y ~ c %in% t + as.factor(a) - 1",
    "y ~ `odd name` + dotted.name + I(c^2 / 2 + m)",
    "y ~ t:factor(g) - 1",
    "y ~ a * (c + m) %in% mg:(mp + mb)",
    "y ~ (a + c) / m + mb * mp / mg",
    "y ~ mb + a / c * m",
    "y ~ a * c:m * mb - a:mb",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_coefficients_have_the_names_and_values_of_r(ask, data, formula):
    data = data.assign(t=np.array(["b", "A", "c"])[data["site"] % 3], flag=data["mb"] == 1)
    data["odd name"], data["dotted.name"] = data["mg"], data["mp"]
    found = ask(
        "b <- coef(lm(safe_formula(analysis$f), data)); rows('b', names(b), b)",
        data=data,
        f=formula,
    )
    ours = rcompat.lm(formula, data).coefficients
    assert list(ours.index) == [name for _, name in found]
    np.testing.assert_allclose(ours, list(found.values()), rtol=1e-8)


def test_doctor_without_r(without_r):
    done = command("crosscheck", "doctor")
    assert done.returncode == 0
    assert "R          missing" in done.stdout
    assert command("crosscheck", "doctor", "--strict").returncode == 2
