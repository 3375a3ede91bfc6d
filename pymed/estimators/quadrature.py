"""Integration rules: over a normal shift of a linear predictor, and over a range by panels."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre

from pymed.common import size_limits
from pymed.common.errors import LimitError
from pymed.common.numeric import Array
from pymed.models.links import Link, normal_density

_ERROR = 2e-11
_HERMITE_SIZES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 19, 22, 26, 30, 36, 44)
_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(12)


def too_many_nodes(name: str) -> LimitError:
    return LimitError(
        f"Integrating over {name} would take more than {size_limits.INTEGRATION_NODES:,} nodes. "
        "Its effect is too steep or too rough for its spread: simplify its terms."
    )


def normal_rule(link: Link, steepness: float) -> tuple[Array, Array]:
    """The fewest nodes z and weights for E[link(eta + s z)], for any eta and |s| <= steepness."""
    return _normal_rule(link, int(np.ceil(8 * np.log2(np.clip(steepness, 1e-6, 1e9)))))


@lru_cache(maxsize=512)
def _normal_rule(link: Link, grade: int) -> tuple[Array, Array]:
    steepness = 2.0 ** (grade / 8)
    nodes, weights = _trapezoid(link.strip, steepness)
    if steepness > 2:
        return nodes, weights
    eta = np.arange(-16, 16, 0.25)[:, None]
    exact = link.value(eta + steepness * nodes) @ weights
    allowed = _ERROR * np.minimum(1.0, 100 * exact)
    for size in _HERMITE_SIZES:
        points, masses = hermite_e.hermegauss(size)
        masses /= masses.sum()
        if (np.abs(link.value(eta + steepness * points) @ masses - exact) <= allowed).all():
            return points, masses
    return nodes, weights


def _trapezoid(strip: float, steepness: float) -> tuple[Array, Array]:
    """Its error falls as exp(-2 pi d / step), for an integrand analytic within d of the real line.

    See Trefethen and Weideman (2014). Unlike Gauss-Hermite, it stays exact on steep curves.
    """
    reach = min(0.85 * strip / steepness, 7.0)
    step = 2 * np.pi * reach / (31 + reach**2 / 2)
    half = np.ceil((8 + min(steepness, 3)) / step)
    if 2 * half > size_limits.INTEGRATION_NODES:
        raise too_many_nodes("the mediator")
    nodes = step * np.arange(-half, half + 1)
    weights = normal_density(nodes)
    return nodes, weights / weights.sum()


def panel_rule(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on each interval between the edges."""
    centres, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return (centres + halves * _PANEL_NODES).ravel(), (halves * _PANEL_WEIGHTS).ravel()


def _lobatto(size: int) -> tuple[Array, Array]:
    polynomial = legendre.Legendre.basis(size - 1)
    nodes = np.concatenate([[-1.0], polynomial.deriv().roots().real, [1.0]])
    return nodes, 2 / (size * (size - 1) * polynomial(nodes) ** 2)


class _Panel(NamedTuple):
    """For each component of an integrand, the integral of its size and the rule's error."""

    low: float
    high: float
    size: Array
    error: Array


def refined_edges(integrand: Callable[[float], Array], edges: Array, name: str) -> Array:
    """Halve panels until each integrates every component of the integrand to about 1e-12.

    The check is a Lobatto rule, whose end points notice a jump next to an edge.
    """
    check_nodes, check_weights = _lobatto(15)

    def panel(low: float, high: float) -> _Panel:
        centre, half = (low + high) / 2, (high - low) / 2
        values = np.array([integrand(x) for x in centre + half * _PANEL_NODES])
        inside = np.clip(centre + half * check_nodes, low + 1e-12 * half, high - 1e-12 * half)
        inside = np.clip(inside, np.nextafter(low, high), np.nextafter(high, low))
        checked = check_weights @ np.array([integrand(x) for x in inside])
        size = half * _PANEL_WEIGHTS @ np.abs(values)
        error = half * np.abs(_PANEL_WEIGHTS @ values - checked)
        return _Panel(low, high, size, error)

    pending = [panel(low, high) for low, high in pairwise(edges)]
    allowed = 2e-12 * sum(first.size for first in pending)
    narrowest = 1e-13 * (edges[-1] - edges[0])
    refined = list(edges)
    while pending:
        low, high, _, error = pending.pop()
        if high - low > narrowest and not (error <= allowed).all():
            middle = (low + high) / 2
            refined.append(middle)
            pending += [panel(low, middle), panel(middle, high)]
        if len(refined) * len(_PANEL_NODES) > size_limits.INTEGRATION_NODES:
            raise too_many_nodes(name)
    return np.unique(refined)
