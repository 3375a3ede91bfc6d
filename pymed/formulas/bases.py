"""Polynomial and spline bases, with R's conventions, learned once and then applied to any value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymed.common import size_limits
from pymed.common.errors import FormulaError, check_count
from pymed.common.numeric import Array


@dataclass(frozen=True)
class Basis:
    """`knots` are the points where the basis is not smooth."""

    apply: Callable[[Array], Array]
    knots: tuple[float, ...] = ()


def _size(option: str, value: Any) -> int:
    number = float(np.ravel(value)[0])
    check_count(
        option, int(number) if number.is_integer() else number, 1, size_limits.BASIS_COLUMNS
    )
    return int(number)


def polynomial(x: Array, degree: Any = 1, raw: Any = False) -> Basis:
    """Orthonormal polynomials by the three-term recurrence of Forsythe (1957)."""
    degree = _size("poly() degree", degree)
    if raw:
        return Basis(lambda v: v[:, None] ** np.arange(1, degree + 1))
    if degree >= len(np.unique(x)):
        raise FormulaError("poly() needs a degree below the number of distinct values. Lower it.")
    centres: list[float] = []
    norms = [1.0, float(len(x))]

    def recur(v: Array, learn: bool) -> Array:
        columns = [np.zeros_like(v), np.ones_like(v)]
        for k in range(degree):
            if learn:
                centres.append(float(v @ columns[-1] ** 2) / norms[-1])
            columns.append((v - centres[k]) * columns[-1] - norms[k + 1] / norms[k] * columns[-2])
            if learn:
                norms.append(float(columns[-1] @ columns[-1]))
        return np.column_stack(columns[2:]) / np.sqrt(norms[2:])

    recur(x, learn=True)
    return Basis(lambda v: recur(v, learn=False))


def _b_splines(x: Array, inner: int, knots: Any, bounds: Any, degree: int) -> tuple[Any, Array]:
    from scipy.interpolate import BSpline

    low, high = (x.min(), x.max()) if bounds is None else np.sort(bounds)
    if knots is None:
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, max(inner, 0) + 2)[1:-1])
    knots = np.sort(knots)
    if low == high or (knots <= low).any() or (knots >= high).any():
        raise FormulaError("A spline knot falls on or outside the boundary. Use a smaller df.")
    sequence = np.concatenate([[low] * (degree + 1), knots, [high] * (degree + 1)])
    return BSpline(sequence, np.eye(len(sequence) - degree - 1), degree), sequence


def b_spline(
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Basis:
    degree, first = _size("bs() degree", degree), 0 if intercept else 1
    inner = 0 if df is None else _size("bs() df", df) - degree - 1 + first
    spline, sequence = _b_splines(x, inner, knots, Boundary_knots, degree)
    return Basis(lambda v: spline(v)[:, first:], tuple(np.unique(sequence)))


def natural_spline(
    x: Array, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> Basis:
    """Cubic B-splines projected onto zero curvature at the boundary, and linear beyond it."""
    first = 0 if intercept else 1
    inner = 0 if df is None else _size("ns() df", df) - 2 + first
    spline, sequence = _b_splines(x, inner, knots, Boundary_knots, 3)
    bounds = sequence[[0, -1]]
    free = np.linalg.qr(spline(bounds, 2)[:, first:].T, mode="complete")[0][:, 2:]

    def apply(v: Array) -> Array:
        inside = np.clip(v, *bounds)
        return (spline(inside) + (v - inside)[:, None] * spline(inside, 1))[:, first:] @ free

    return Basis(apply, tuple(np.unique(sequence)))


def standardised(x: Array, center: Any = True, scale: Any = True) -> Basis:
    shift = (x.mean() if center else 0.0) if isinstance(center, bool) else float(center[0])
    if isinstance(scale, bool):
        spread = np.sqrt(((x - shift) ** 2).sum() / (len(x) - 1)) if scale else 1.0
    else:
        spread = float(scale[0])
    return Basis(lambda v: (v - shift) / spread)


def centred(x: Array) -> Basis:
    return standardised(x, scale=False)
