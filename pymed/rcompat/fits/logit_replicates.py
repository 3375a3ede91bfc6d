"""The steps of `irls` for a logit model's replicates, with few of its costly deviances.

R stops when a step lowers the deviance by too little. A short Newton step lowers it by the step
times the score, so the deviance itself is needed only where that is close to R's limit.
"""

import copy

import numpy as np

from pymed.common.numeric import Array, solve_each
from pymed.models.likelihood import Likelihood
from pymed.models.newton import flat_directions, inverse_if_sound
from pymed.models.registry import FAMILIES
from pymed.rcompat.fits.irls import Control, first_risks

# A fit that takes more steps may be running away, which `irls` follows as R does.
_MOST_STEPS = 8
_LONGEST_LAST_STEP = 0.02
_CLOSE, _FAR = 1.5, 100.0
# A replicate's own fit lowers its deviance by a few units for each parameter. Beside this much
# for each, that is too little to carry a step across the margin above.
_LEAST_DEVIANCE = 50


def quick_logits(
    likelihood: Likelihood, control: Control, prior: Array, counts: Array, estimate: Array
) -> Array:
    """The parameters at which R stops, or NaN for a replicate that needs `irls`."""
    likelihood = copy.copy(likelihood)
    likelihood.family = FAMILIES["logit"]
    weights, index, y = counts * prior, likelihood.indices[0], likelihood.y
    stopped = np.full((len(counts), likelihood.size), np.nan)
    at_estimate = likelihood.family.log_likelihood(likelihood.evaluate_indices(estimate[None]), y)
    deviances = -2 * weights @ at_estimate[0]

    mean = first_risks(y, prior)
    eta = np.log(mean / (1 - mean)) - (0.0 if index.offset is None else index.offset)
    slope = mean * (1 - mean)
    information = likelihood.cross_products(0, 0, slice(None), weights, slope[None])
    points = solve_each(information, weights @ (index.matrix * (y - mean + slope * eta)).T)
    is_plain = ~flat_directions(information)[0] & (
        deviances > _LEAST_DEVIANCE * (likelihood.size + 2)
    )
    active = np.flatnonzero(is_plain)
    points, weights = points[active], weights[active]
    if len(active):
        # The steps that follow wipe out the rounding of this one, so it must be far from the last.
        single = points.astype(np.float32), weights.astype(np.float32)
        score, information = likelihood.rough().derivatives(*single, None, "observed")
        step = (inverse_if_sound(information) @ score[..., None])[..., 0]
        is_far = (step * score).sum(axis=1) > _FAR * control.epsilon * deviances[active]
        points[is_far] += step[is_far]
    for _ in range(min(_MOST_STEPS, control.maxit - 2)):
        if not len(active):
            break
        score, information = likelihood.derivatives(points, weights, None, "observed")
        step = solve_each(information, score)
        gains = (step * score).sum(axis=1) / (control.epsilon * deviances[active])
        close = np.flatnonzero((gains > 1 / _CLOSE) & (gains < _CLOSE))
        if len(close):
            before = -2 * likelihood.value(points[close], weights[close])
            after = -2 * likelihood.value(points[close] + step[close], weights[close])
            gains[close] = np.abs(after - before) / (control.epsilon * (after + 0.1))
        points += step
        is_trusted = (gains < 1) & (np.abs(step).max(axis=1) < _LONGEST_LAST_STEP)
        stopped[active[is_trusted]] = points[is_trusted]
        going = gains >= 1
        if not going.all():
            active, points, weights = active[going], points[going], weights[going]
    return stopped
