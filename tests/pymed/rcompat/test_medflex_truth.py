"""medflex's options recover a known truth with intervals that cover, or else bring a warning."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from pymed import PymedWarning
from pymed import rcompat as r

pytestmark = pytest.mark.filterwarnings("ignore::pymed.PymedWarning")

BINARY, CONTINUOUS = "y ~ a0 + a1 + c", "y ~ z0 + z1 + c"
# The direct effect, and the exposure's effect on the mediator times the mediator's on y.
TRUTH = np.array([0.4, 0.6 * 0.5])
SHARES = special.softmax([[0, 0, 0], [0, 0.5, 1.0]], axis=1)
TRUTH_OF_CATEGORIES = np.array([0.4, 0.5 * (SHARES[1] - SHARES[0]) @ [0, 1, 2]])


def world(random, size=400, exposure="a", spread=1.0, has_categories=False):
    c = random.normal(size=size)
    data = pd.DataFrame({"c": c, "w": random.uniform(0.2, 1.8, size)})
    data["a"] = random.binomial(1, special.expit(0.4 * c))
    data["z"] = 0.4 * c + random.normal(0, 0.6, size)
    data["m"] = 0.6 * data[exposure] + 0.3 * c + random.normal(0, spread, size)
    if has_categories:
        data["m"] = random.multinomial(1, SHARES[data["a"]]).argmax(axis=1)
    data["y"] = 0.4 * data[exposure] + 0.5 * data["m"] + 0.3 * c + random.normal(size=size)
    return data


def robust(expanded, model=BINARY):
    return r.neModel(model, expData=expanded, se="robust")


def random_copies(random):
    data = world(random, exposure="z")
    return robust(r.neImpute("y ~ z + m + c", data=data, xSampling="random", nRep=2), CONTINUOUS)


def own_sampler(random):
    data = world(random, exposure="z")
    sampler = r.glm("z ~ poly(c, 2)", data=data)
    expanded = r.neWeight("m ~ z + c", data=data, xSampling="random", xFit=sampler)
    return r.neModel(CONTINUOUS, expData=expanded, nBoot=60)


def weighted_imputation(random):
    return robust(r.neImpute("y ~ factor(a) + m + c", data=world(random), weights="w"))


def missing_outcomes(random):
    data = world(random)
    data.loc[random.random(len(data)) < 0.3, "y"] = np.nan
    expanded = r.neWeight("m ~ factor(a) + c", data=data, weights="w")
    return r.neModel(BINARY, expData=expanded, nBoot=60)


def multinomial_mediator(random):
    data = world(random, has_categories=True)
    expanded = r.neWeight("factor(m) ~ factor(a) + c", r.multinomial, data, r.vglm)
    return r.neModel(BINARY, expData=expanded, nBoot=60)


def pooled_imputations(random):
    """Each imputation draws its model from a resample, so that it is proper."""
    data, fits = world(random), []
    is_lost = random.random(len(data)) < 0.3
    matrix = data[["a", "c", "y"]].assign(one=1).to_numpy()
    for _ in range(3):
        rows = random.choice(np.flatnonzero(~is_lost), (~is_lost).sum())
        slopes, squares = np.linalg.lstsq(matrix[rows], data["m"].to_numpy()[rows], rcond=None)[:2]
        drawn = random.normal(matrix @ slopes, np.sqrt(squares[0] / len(rows)))
        imputed = data.assign(m=data["m"].mask(is_lost, drawn))
        fits.append(robust(r.neImpute("y ~ factor(a) + m + c", data=imputed)))
    return r.MIcombine(fits)


ANALYSES = [
    random_copies,
    own_sampler,
    weighted_imputation,
    missing_outcomes,
    multinomial_mediator,
    pooled_imputations,
]


def study(analysis, repeats):
    """The bias of the two effects in Monte Carlo errors, and the share of intervals that cover."""
    random, truth = np.random.default_rng(1), TRUTH
    if analysis is multinomial_mediator:
        truth = TRUTH_OF_CATEGORIES
    r.set_seed(1)
    tables = [
        analysis(random).tidy()[["estimate", "conf_low", "conf_high"]] for _ in range(repeats)
    ]
    estimates, low, high = np.array(tables)[:, 1:3].transpose(2, 0, 1)
    bias = (estimates.mean(axis=0) - truth) / estimates.std(axis=0, ddof=1) * np.sqrt(repeats)
    return bias, ((low < truth) & (truth < high)).mean(axis=0)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_the_truth_is_recovered_and_covered(analysis):
    bias, coverage = study(analysis, 25)
    assert np.abs(bias).max() < 3.5
    assert coverage.mean() >= 0.85


@pytest.mark.parametrize(
    ("fit", "warning", "indirect"),
    [
        # A variance that is k times too large divides the shift of the mediator by k.
        ({"family": r.uninormal, "FUN": r.vglm}, "as 1, where vglm finds", TRUTH[1] * 1.5**2),
        ({"weights": "tripled"}, "as 3.* times what it is", TRUTH[1] / 3),
    ],
)
def test_a_wrong_variance_is_repeated_with_a_warning(fit, warning, indirect):
    data = world(np.random.default_rng(2), 20_000, spread=1.5).assign(tripled=3.0)
    with pytest.warns(PymedWarning, match=warning):
        model = robust(r.neWeight("m ~ factor(a) + c", data=data, **fit))
    assert model.coefficients["a11"] == pytest.approx(indirect, rel=0.12)
