"""`compare` sets side by side only methods that estimate the same kind of effect."""

import numpy as np
import pandas as pd
import pytest

import crosscheck


def test_a_quantile_is_not_set_beside_means():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(200, 2)), columns=["m", "y"]).assign(a=[0, 1] * 100)
    with pytest.raises(crosscheck.CrosscheckError, match="compare means"):
        crosscheck.compare(data, outcome="y", mediator="m", exposure="a", outcome_family="quantile")
