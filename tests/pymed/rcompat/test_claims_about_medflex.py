"""Whatever rcompat says that medflex does, a live R does, and where rcompat is silent it agrees."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from crosscheck.references.reference import script_paths
from pymed import rcompat as r

# What each warning's first words claim of R.
CLAIMS = {
    "medflex stops here": {"stops"},
    "medflex gives another answer": {"differs"},
    "medflex stops or gives another answer": {"stops", "differs"},
}


class Trial(NamedTuple):
    """`said` are words of the warning that it must bring. `fit` goes to the working model."""

    step: str
    working: str
    model: str
    said: str | None = None
    family: str = "gaussian"
    fit: dict = {}  # noqa: RUF012
    ignored: dict = {}  # noqa: RUF012
    se: str = "robust"


TRIALS = [
    Trial("neImpute", "yb ~ arm * m + c", "yb ~ arm0 * arm1 + c", family="binomial"),
    Trial("neImpute", "y ~ arm + c + m", "y ~ arm0 + arm1 + c", "by its place"),
    Trial("neImpute", "y ~ arm + c + m", "y ~ arm0 + arm1"),
    Trial("neImpute", "yb ~ a + m + c", "yb ~ a0 + a1 + c", "as continuous", "binomial"),
    Trial("neWeight", "m ~ a + c", "y ~ a0 + a1 + c", "as continuous"),
    Trial("neImpute", "y ~ a + m + c", "y ~ a0 + a1 + c"),
    Trial("neImpute", "y ~ a * m + c", "y ~ a0 + a1 + c", "as continuous"),
    Trial("neImpute", "y ~ dose + m", "y ~ dose0 + dose1", "keeps the order"),
    Trial("neWeight", "m ~ dose", "y ~ dose0 + dose1", "keeps the order"),
    Trial("neImpute", "y ~ ordered(arm) + m", "y ~ arm0 + arm1"),
    Trial("neImpute", "y ~ factor(g, levels = c(2, 0, 1)) + m", "y ~ g0 + g1"),
    Trial("neImpute", "y ~ factor(dose, ordered = FALSE) + m", "y ~ dose0 + dose1", "the order"),
    Trial("neImpute", "y ~ arm + m + c", "y ~ c + arm0 + arm1", "first two variables"),
    Trial("neImpute", "y ~ arm + m + c", "y ~ arm1 + arm0 + c", "first two variables"),
    Trial("neImpute", "y ~ mg * c + m", "y ~ mg0:c + mg0 + mg1", "first two variables"),
    Trial("neImpute", "y ~ mg * m + c", "y ~ mg0:mg1 + c + mg0 + mg1"),
    Trial("neWeight", "log(mg) ~ arm + c", "y ~ arm0 + arm1 + c", "itself for log"),
    Trial("neImpute", "sqrt(yg) ~ arm + m", "sqrt(yg) ~ arm0 + arm1", "itself for sqrt"),
    Trial("neWeight", "factor(mb) ~ arm + c", "y ~ arm0 + arm1 + c", family="binomial"),
    Trial("neImpute", "y ~ arm + m", "y ~ arm0 + arm1", "subset", fit={"subset": "adult"}),
    Trial(
        "neWeight", "m ~ arm", "y ~ arm0 + arm1", "subset", fit={"subset": "adult"}, se="bootstrap"
    ),
    Trial("neImpute", "y ~ arm + m", "y ~ arm0 + arm1", "every row alike", fit={"weights": "w"}),
    Trial("neWeight", "m ~ arm", "y ~ arm0 + arm1", "times what it is", fit={"weights": "w"}),
    Trial("neWeight", "m ~ arm", "y ~ arm0 + arm1", "as 1, where", "uninormal", se="bootstrap"),
    Trial("neWeight", "m ~ arm", "y ~ arm0 + arm1", "variance of the mediator model as known"),
    Trial("neImpute", "y ~ arm + m", "y ~ arm0 + arm1", "ignores", ignored={"weights": "w"}),
]

R_SIDE = """
reference <- function(data, analysis, options) {{
  library(medflex)
  library(VGAM)
  numbers <- function(fit) {{
    effects <- neEffdecomp(fit)
    c(coef(fit), diag(vcov(fit)), coef(effects))
  }}
  answers <- lapply(alist({calls}), function(call) {{
    set.seed(1)
    tryCatch(numbers(eval(call)), error = function(error) numeric())
  }})
  trials <- rep(seq_along(answers), lengths(answers))
  rows("", seq_along(trials), unlist(answers)) |> transform(stage = as.character(trials))
}}
"""


def final_family(trial):
    return trial.family if trial.step == "neImpute" else "gaussian"


def in_r(trial):
    fit, ignored = ("".join(f", {k} = {x}" for k, x in own.items()) for own in trial[5:7])
    arguments = f"c(alist({trial.working}, {trial.family}{fit}), list(data = data))"
    working = f"do.call('{'vglm' if trial.family == 'uninormal' else 'glm'}', {arguments})"
    return (
        f"do.call('neModel', c(alist({trial.model}, {final_family(trial)}{ignored}), list("
        f"expData = do.call('{trial.step}', list({working})), se = '{trial.se}', nBoot = 3, "
        "progress = FALSE)))"
    )


def in_python(trial, data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        r.set_seed(1)
        family, fitter = getattr(r, trial.family), r.vglm if trial.family == "uninormal" else r.glm
        expanded = getattr(r, trial.step)(trial.working, family, data, fitter, **trial.fit)
        options = {"se": trial.se, "nBoot": 3, **trial.ignored}
        fit = r.neModel(trial.model, final_family(trial), expanded, **options)
        effects = r.neEffdecomp(fit)
    numbers = np.concatenate([fit.coefficients, np.diag(fit.vcov()), effects.coefficients])
    return numbers, [str(own.message) for own in caught]


@pytest.fixture
def sample(data):
    return data.head(150).assign(
        arm=lambda x: pd.Categorical.from_codes(x["a"], ["no", "yes"]),
        dose=lambda x: pd.Categorical.from_codes(x["g"], ["low", "mid", "top"], ordered=True),
        adult=lambda x: x["c"] > -1,
    )


def test_medflex_does_what_each_warning_says(sample, r_with, tmp_path):
    script = tmp_path / "trials.R"
    script.write_text(R_SIDE.format(calls=", ".join(map(in_r, TRIALS))))
    answer = r_with("medflex", "VGAM").ask([*script_paths(), script], sample, {}, {}).values
    untrue = []
    for number, trial in enumerate(TRIALS, start=1):
        theirs = [value for (stage, _), value in answer.items() if stage == str(number)]
        ours, said = in_python(trial, sample)
        is_same = len(theirs) == len(ours) and np.allclose(ours, theirs, rtol=1e-4, atol=1e-9)
        seen = "agrees" if is_same else "differs" if theirs else "stops"
        claims = [own for start, own in CLAIMS.items() if any(x.startswith(start) for x in said)]
        is_said = trial.said is None or any(re.search(trial.said, text) for text in said)
        if not is_said or not all(seen in claim for claim in claims or [{"agrees"}]):
            untrue.append((trial, seen, said))
    assert not untrue, "\n".join(map(str, untrue))
