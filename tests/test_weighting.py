"""Inverse odds weighting and natural effect models, where the right value is known."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, odds, value


def continuous(rows, confounding=0.5, seed=2):
    """The direct effect of one unit is 0.4, and the indirect effect 0.3."""
    random = np.random.default_rng(seed)
    c = random.normal(size=rows)
    a = confounding * c + random.normal(size=rows)
    m = 0.5 * a + 0.5 * c + random.normal(size=rows)
    y = 0.4 * a + 0.6 * m + c + random.normal(size=rows)
    return pd.DataFrame({"a": a, "c": c, "m": m, "y": y})


@pytest.mark.filterwarnings("ignore:The weights are extreme")
@pytest.mark.parametrize("origin", [0, 30])
def test_inverse_odds_ratio_weights_find_the_truth_at_any_origin(origin):
    data = continuous(50_000)
    options = {"exposure": "a ~ m + c", "mediators": "m", "control": 0, "treated": 1}
    result = odds(data.assign(m=data["m"] + origin), **options)
    assert value(result, "tnie") == pytest.approx(0.3, abs=0.03)


@pytest.mark.filterwarnings("ignore:The weights are extreme")
@pytest.mark.parametrize("family", ["logit", "probit"])
def test_inverse_odds_ratio_weights_ignore_the_coding_of_the_mediators(data, family):
    options = {
        "exposure": "a ~ m * c + factor(mo) + mb",
        "mediators": ["m", "mo", "mb"],
        "weighting": "odds_ratio",
        "exposure_family": family,
    }
    recoded = data.assign(m=1e6 * (data["m"] + 30), mo=2 - data["mo"], mb=data["mb"] + 1)
    assert_same(odds(recoded, **options), odds(data, **options), rtol=1e-7)
