"""The first steps of a batch of refits, which need few digits and so can be cheap."""

from typing import NamedTuple

import numpy as np

from pymed.common.numeric import Array, invert_each
from pymed.models.likelihood import Likelihood
from pymed.models.newton import Progress, condition, corrected_step, inverse_if_sound, take

# The third derivatives have a cube of entries, and cost a pass over the rows for each parameter.
_MOST_PARAMETERS = 40
_DIFFERENCE_STEP = 1e-4
# Past this condition number, many replicates would be too ill-conditioned for single precision.
_WORST_ESTIMATE = 500.0
_MOST_ROUGH_STEPS = 3
# After a Newton step this short, the exact steps need no further information.
_NEAR = 1e-3
# A shorter step than this may be mostly rounding error, and says nothing of the rate.
_LEAST_TRUSTED_STEP = 1e-4


class HeadStart(NamedTuple):
    """`bends` (parameter, parameter^2) is how the information moves, at the `estimate`."""

    likelihood: Likelihood
    estimate: Array
    bends: Array

    @classmethod
    def of(cls, likelihood: Likelihood, estimate: Array, weights: Array) -> "HeadStart | None":
        """None for a model that is too wide, or nearly singular."""
        if likelihood.size > _MOST_PARAMETERS:
            return None
        points = estimate + _DIFFERENCE_STEP * np.eye(likelihood.size + 1, likelihood.size, -1)
        everyone = np.broadcast_to(weights, (len(points), len(weights)))
        information = likelihood.derivatives(points, everyone, None, "observed")[1]
        if not condition(information[0], invert_each(information[:1])[0]) < _WORST_ESTIMATE:
            return None
        bends = (information[1:] - information[0]).reshape(likelihood.size, -1) / _DIFFERENCE_STEP
        return cls(likelihood.rough(), estimate, bends)

    def _step(self, points: Array, weights: Array, y: Array | None) -> tuple[Array, Array]:
        """A step, and the inverse information that gave it."""
        score, information = self.likelihood.derivatives(points, weights, y, "observed")
        inverse = inverse_if_sound(information)
        return corrected_step(score, inverse, self.bends), inverse

    def run(self, weights: Array, y: Array | None) -> Progress:
        """Bring each replicate near its maximum. One that may have none is left at NaN."""
        precision = self.likelihood.indices[0].matrix.dtype
        weights = weights.astype(precision, copy=False)
        y = y if y is None else y.astype(precision, copy=False)
        first, inverse = self._step(self.estimate[None].astype(precision), weights, y)
        parameters, sizes = self.estimate + first, np.empty(len(weights))
        active = np.arange(len(weights))
        for _ in range(_MOST_ROUGH_STEPS):
            points = parameters[active].astype(precision)
            step, inverse[active] = self._step(points, weights, y)
            parameters[active], sizes[active] = points + step, np.abs(step).max(axis=1)
            is_far = sizes[active] > _NEAR
            if not is_far.any():
                break
            active, weights, y = active[is_far], weights[is_far], take(y, is_far)
        return Progress(parameters, inverse, np.maximum(sizes, _LEAST_TRUSTED_STEP))
