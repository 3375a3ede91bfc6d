"""The linear model with varying coefficients of Imai and Yamamoto (2013), and its bounds.

    Y(t, m, w) = alpha + beta t + gamma m + kappa t m + xi'w + mu't w + lambda'x + error

If the interaction kappa has the standard deviation sigma, the direct effect zeta(t) lies within

    beta + kappa E(M | t) + (xi + mu)'E(W | 1) - xi'E(W | 0)  +/-  sigma sqrt(V(M | t)),

and the indirect effect delta(t) is the total effect less zeta(1 - t).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pymed.common.numeric import Array
from pymed.rcompat.designs.least_squares import least_squares

EFFECTS = ("d1", "d0", "d_ave", "z1", "z0", "z_ave")
# R takes the critical value of an interval from this grid.
_CRITICAL_VALUES = np.arange(10_001) / 1000


class Effects(NamedTuple):
    """For each of `EFFECTS`, its value at sigma = 0 and its bounds' distance for sigma = 1."""

    total: float
    centres: Array
    reaches: Array


@dataclass(frozen=True)
class Sample:
    """`others` are the other mediators, and `covariates` begin with a constant.

    The outcome model is fitted to the rows `in_outcome`, and the other models to `in_mediator`.
    """

    y: Array
    t: Array
    m: Array
    others: Array
    covariates: Array
    weights: Array
    in_outcome: Array
    in_mediator: Array

    def __getitem__(self, rows: Any) -> "Sample":
        return Sample(**{name: values[rows] for name, values in vars(self).items()})

    def outcome_design(self) -> Array:
        by_treatment = self.t[:, None] * self.others
        return np.column_stack(
            [self.t, self.t * self.m, self.others, by_treatment, self.m, self.covariates]
        )


def weighted_variance(values: Array, weights: Array, lost: int = 1) -> float:
    """The weights count as frequencies, of which `lost` go to fitting."""
    squares = (values - weights @ values / weights.sum()) ** 2
    return float(weights @ squares / (weights.sum() - lost))


def effects_of(sample: Sample, is_weighted: bool) -> Effects:
    own = sample[sample.in_outcome]
    slopes = least_squares(own.outcome_design(), own.y[:, None], own.weights)[0][:, 0]
    beta, kappa = slopes[:2]
    xi, mu = slopes[2 : 2 + 2 * own.others.shape[1]].reshape(2, -1)

    own = sample[sample.in_mediator]
    design = np.column_stack([own.t, own.covariates])
    fits, rank = least_squares(design, np.column_stack([own.y, own.m, own.others]), own.weights)
    untreated = own.weights @ own.covariates / own.weights.sum() @ fits[1:]
    # (treatment, response)
    means = np.array([untreated, untreated + fits[0]])
    direct = beta + kappa * means[:, 1] + (xi + mu) @ means[1, 2:] - xi @ means[0, 2:]
    # Without weights, R takes all of the model's degrees of freedom from each group.
    residuals, lost = own.m - design @ fits[:, 1], 1 if is_weighted else rank
    groups = [own.t == t for t in (0, 1)]
    spreads = np.sqrt([weighted_variance(residuals[x], own.weights[x], lost) for x in groups])

    treated = sample.weights @ sample.t / sample.weights.sum()
    # From the pair (control, treated) to the order of EFFECTS.
    arranged = np.array([[0, 1], [1, 0], [1 - treated, treated]])
    total = float(fits[0, 0])
    centres = np.concatenate([arranged @ (total - direct[::-1]), arranged @ direct])
    return Effects(total, centres, np.concatenate([arranged @ spreads[::-1], arranged @ spreads]))


def sigma_scale(sample: Sample) -> tuple[float, float]:
    """The sigma that explains all the residual variance, and that variance's share of Y's."""
    own = sample[sample.in_outcome]
    design = own.outcome_design()
    slopes, rank = least_squares(design, own.y[:, None], own.weights)
    squares = own.weights @ (own.y - design @ slopes[:, 0]) ** 2
    variance = squares / (np.count_nonzero(own.weights) - rank)
    exposed = own.weights @ (own.t * own.m**2) / own.weights.sum()
    return float(np.sqrt(variance / exposed)), variance / weighted_variance(own.y, own.weights)


def bounds_at(effects: Effects, sigma: Array) -> Array:
    """(effect, side, sigma)."""
    reaches = np.multiply.outer(effects.reaches, np.outer([-1, 1], sigma))
    return effects.centres[:, None, None] + reaches


def confidence_region(bounds: Array, errors: Array, level: float) -> Array:
    """Limits that cover the effect itself, not the whole of its bounds (Imbens and Manski 2004).

    All three arrays are (side, sigma). The critical value c solves
    Phi(c + width / larger error) - Phi(-c) = level.
    """
    widths = (bounds[1] - bounds[0]) / errors.max(axis=0)
    covered = special.ndtr(_CRITICAL_VALUES + widths[:, None]) - special.ndtr(-_CRITICAL_VALUES)
    critical = _CRITICAL_VALUES[np.abs(covered - level).argmin(axis=1)]
    return bounds + np.outer([-1, 1], critical) * errors
