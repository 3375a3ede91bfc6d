"""The censored normal family, against SciPy's distribution and numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

from pymed.models.tobit import CensoredNormal

LIMITS = [(0.0, np.inf), (-np.inf, 2.0), (-1.0, 2.0)]


@pytest.mark.parametrize(("lower", "upper"), LIMITS)
def test_the_mean_is_that_of_the_censored_variable(lower, upper):
    normal = stats.norm(0.4, 1.7)
    at_limits = np.nan_to_num([lower, upper]) @ [normal.cdf(lower), normal.sf(upper)]
    mean = CensoredNormal(lower, upper).mean_given(np.array([0.4]), np.log([1.7]))
    assert mean == pytest.approx(normal.expect(lb=lower, ub=upper) + at_limits)


@pytest.mark.parametrize(("lower", "upper"), LIMITS)
def test_the_likelihood_and_its_derivatives(lower, upper):
    family, y = CensoredNormal(lower, upper), np.linspace(-3, 4, 8).clip(lower, upper)
    point, normal = np.array([[0.4], [np.log(1.7)]]), stats.norm(0.4, 1.7)
    tails = [normal.logcdf(y), normal.logsf(y)]
    expected = np.select([y == lower, y == upper], tails, normal.logpdf(y))
    np.testing.assert_allclose(family.log_likelihood(list(point), y), expected)

    score, bends = family.derivatives(list(point), y, "observed")
    for j, step in enumerate(1e-6 * np.eye(2)[..., None]):
        above, below = list(point + step), list(point - step)
        rise = family.log_likelihood(above, y) - family.log_likelihood(below, y)
        np.testing.assert_allclose(score[j], rise / 2e-6, atol=1e-7)
        fall = np.subtract(*(family.derivatives(x, y, None)[0] for x in (below, above)))
        for k in range(j + 1):
            np.testing.assert_allclose(bends[k, j], fall[k] / 2e-6, atol=1e-7)
