"""A method says only how the mediator is integrated out of the outcome's mean."""

from abc import ABC, abstractmethod

import numpy as np

from pymed.common.errors import OptionError
from pymed.common.numeric import COMPLEX_STEP, Array, row_chunks, starting_point, with_step
from pymed.estimators.counterfactual import Curve
from pymed.estimators.quadrature import normal_rule
from pymed.models.family import Family
from pymed.models.links import CAUCHIT, LOGIT, PROBIT

GAYNOR_SCALE = 1 / 1.6
# Further below zero, the paired sum would lose digits of a small risk.
_PAIRED_REACH = 12.0


class Method(ABC):
    name: str
    # What stands for the outcome's inverse link, if the method replaces it.
    curve: Curve | None = None

    @abstractmethod
    def check(self, outcome: Family, mediator: Family, affine: bool) -> None:
        """Refuse models that the method does not cover. `affine`: the outcome is linear in m."""

    @abstractmethod
    def over_errors(
        self, outcome: Family, mediator: Family, centre: Array, spread: Array, scale: Array
    ) -> Array:
        """The mean outcome at the predictors centre + spread * e, over the mediator's errors e."""

    def _refusal(self, needs: str) -> OptionError:
        return OptionError(f"method={self.name!r} needs {needs}. Use method='exact'.")


def _logistic_normal(centre: Array, spread: Array) -> Array:
    return LOGIT.mean(centre / np.sqrt(1 + 3 * spread**2 / np.pi**2))


class Exact(Method):
    """With the closed forms of Gasparin, Scarpa and Stanghellini (section 3.2) where they hold."""

    name = "exact"

    def check(self, outcome: Family, mediator: Family, affine: bool) -> None:
        needed = {"cauchy": "cauchit", "bridge": "logit"}.get(mediator.name)
        if needed and (outcome.name != needed or not affine):
            raise OptionError(
                f"A {mediator.name} mediator needs a {needed} outcome whose formula is linear in "
                "the mediator. Change the outcome model, or use mediator_family='linear'."
            )

    def over_errors(
        self, outcome: Family, mediator: Family, centre: Array, spread: Array, scale: Array
    ) -> Array:
        if mediator.name == "cauchy":
            return CAUCHIT.mean(centre / (1 + spread * np.sign(spread.real)))
        if mediator.name == "bridge":
            return _logistic_normal(centre, spread)
        if outcome.link.name == "log":
            return np.exp(centre + spread**2 / 2)
        if outcome.link is PROBIT:
            return PROBIT.mean(centre / np.sqrt(1 + spread**2))
        steepness = np.abs(spread.real).max()
        if outcome.kind == "nominal":
            steepness = 1.3 * (max(spread.real.max(), 0) - min(spread.real.min(), 0))
        nodes, weights = normal_rule(outcome.link, steepness)
        is_safe = outcome.link is LOGIT and steepness < 25 and centre.real.max() < 300
        if outcome.kind == "nominal":
            # Several mediators give further axes.
            if is_safe and centre.ndim == 3 and spread.shape[-1] == 1:
                return _multinomial_sum(centre, spread, nodes, weights)
        elif np.iscomplexobj(centre) or np.iscomplexobj(spread):
            return _stepped_sum(outcome, centre, spread, nodes, weights)
        elif is_safe and centre.min() > -_PAIRED_REACH:
            if centre.ndim == spread.ndim == 3 and centre.shape[2] < centre.shape[1]:
                # NumPy's passes are quickest along a long last axis, which a grid does not have.
                centre, spread = (x.swapaxes(-1, -2).copy() for x in (centre, spread))
                return _logistic_sum(centre, spread, nodes, weights).swapaxes(-1, -2)
            return _logistic_sum(centre, spread, nodes, weights)
        terms = (w * outcome.mean(centre + z * spread) for z, w in zip(nodes, weights, strict=True))
        return sum(terms, np.zeros(1))


def _stepped_sum(
    outcome: Family, centre: Array, spread: Array, nodes: Array, weights: Array
) -> Array:
    """One step at each node gives the slopes in the centre and the spread, for a whole batch."""
    start, width = starting_point(centre), starting_point(spread)
    total, by_spread = np.zeros(1, complex), np.zeros(1)
    for node, weight in zip(nodes, weights, strict=True):
        term = weight * outcome.mean(start + (node * width + 1j * COMPLEX_STEP))
        total, by_spread = total + term, by_spread + node * term.imag
    step = total.imag / COMPLEX_STEP * centre.imag + by_spread / COMPLEX_STEP * spread.imag
    return with_step(total.real, step)


def _logistic_sum(centre: Array, spread: Array, nodes: Array, weights: Array) -> Array:
    """The weighted sum of expit(centre + z * spread), taking a symmetric rule's nodes in pairs.

    expit(c + t) + expit(c - t) = 1 + sinh(c) / (cosh(c) + cosh(t)).
    """
    odds = np.exp(centre)
    inverse = np.divide(1.0, odds)
    twice_cosh = odds + inverse
    twice_sinh = np.subtract(odds, inverse, out=odds)
    total, term = np.empty((2, *np.broadcast_shapes(centre.shape, spread.shape)))
    for index in range((len(nodes) + 1) // 2):
        part, is_middle = term if index else total, 2 * index + 1 == len(nodes)
        np.add(twice_cosh, 2 * np.cosh(nodes[index] * spread), out=part)
        np.divide(weights[index] / (1 + is_middle), part, out=part)
        if index:
            total += part
    total *= twice_sinh
    total += 0.5
    return total


def _multinomial_sum(centre: Array, spread: Array, nodes: Array, weights: Array) -> Array:
    """The same for baseline-category logits, whose odds a node scales alike in every row."""
    centre, spread = np.broadcast_arrays(centre, spread)
    odds = np.exp(centre, dtype=np.result_type(centre, spread)).swapaxes(0, 1)
    factors = np.exp(spread[:, :, :1] * nodes).swapaxes(0, 1)
    for some in row_chunks(len(odds), 4 * len(nodes) * odds.shape[-1], least=1):
        totals = factors[some].swapaxes(1, 2) @ odds[some]
        totals += 1.0
        odds[some] *= (factors[some] * weights) @ np.divide(1.0, totals, out=totals)
    return odds.swapaxes(0, 1)


class RareOutcome(Method):
    """expit(eta) is taken as exp(eta) (Valeri and VanderWeele 2013; VanderWeele et al. 2016)."""

    name, curve = "rare_outcome", np.exp

    def check(self, outcome: Family, mediator: Family, affine: bool) -> None:
        if outcome.name not in ("logit", "ordinal_logit", "multinomial"):
            raise self._refusal("a logit, ordinal_logit or multinomial outcome")
        if mediator.name in ("cauchy", "bridge"):
            raise self._refusal(f"another mediator family than {mediator.name}")

    def over_errors(
        self, outcome: Family, mediator: Family, centre: Array, spread: Array, scale: Array
    ) -> Array:
        return np.exp(centre + spread**2 / 2)


class LogisticNormal(Method):
    """Gasparin, Scarpa and Stanghellini's closed form: a logistic plus a normal is logistic."""

    name = "logistic_normal"

    def check(self, outcome: Family, mediator: Family, affine: bool) -> None:
        if outcome.name != "logit" or mediator.name != "linear" or not affine:
            raise self._refusal(
                "a logit outcome, a linear mediator, and an outcome formula that is linear in it"
            )

    def over_errors(
        self, outcome: Family, mediator: Family, centre: Array, spread: Array, scale: Array
    ) -> Array:
        return _logistic_normal(centre, spread)


class ProbitNormal(LogisticNormal):
    """Gaynor, Schwartz and Lin (2019): expit(eta) is taken as Phi(scale * eta)."""

    name = "probit_normal"

    def over_errors(
        self, outcome: Family, mediator: Family, centre: Array, spread: Array, scale: Array
    ) -> Array:
        return PROBIT.mean(scale * centre / np.sqrt(1 + (scale * spread) ** 2))


METHODS: dict[str, Method] = {
    method.name: method for method in (Exact(), RareOutcome(), LogisticNormal(), ProbitNormal())
}
