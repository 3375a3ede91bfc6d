"""An analysis whose `at` gives a covariate several values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymed.analyses.combinations import combinations
from pymed.analyses.specifications.base import Specification
from pymed.common import size_limits
from pymed.common.errors import FitError
from pymed.data.columns import Table, label, match_value
from pymed.data.sample import Sample
from pymed.estimators.at_values import AtValues
from pymed.estimators.base import Estimator


def varied_names(at: Any) -> list[str]:
    """The covariates that `at` gives a list of values."""
    if not isinstance(at, Mapping):
        return []
    return [name for name, value in at.items() if np.ndim(np.asarray(value, dtype=object))]


def estimator_for(specification: Specification, table: Table, sample: Sample) -> Estimator:
    varied = varied_names(specification.at)
    if not varied:
        return specification.build(table, sample)
    points = combinations("at", specification.at, size_limits.COVARIATE_VALUES)
    # This also checks that the names are covariates.
    first = _at(specification, points[0]).build(table, sample)

    matched = [
        tuple((name, match_value(table[name], point[name], name, "at")) for name in varied)
        for point in points
    ]
    distinct = dict(zip(matched, points, strict=True))
    others = [_at(specification, point) for point in list(distinct.values())[1:]]
    parts = [first, *(other.build_on(first, table, sample) for other in others)]
    if any(part.means != first.means for part in parts):
        raise FitError(
            "The mean time is infinite at some values of at and finite at others, so their "
            "effects are not on the same scales. Analyse those values apart."
        )

    estimator = AtValues(parts, tuple(distinct))
    _, separator, rest = first.facts["Covariates"].rpartition("; any others ")
    fixed = "; ".join(
        f"{name} = {', '.join(dict.fromkeys(label(point[name]) for point in distinct.values()))}"
        for name in specification.at
    )
    estimator.facts["Covariates"] = f"{fixed}{separator}{rest}"
    return estimator


def _at(specification: Specification, point: dict[str, Any]) -> Specification:
    return replace(specification, at=point)  # type: ignore[type-var]
