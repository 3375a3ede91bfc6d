"""Named numbers: the form in which pymed's answer and R's are compared.

A number's key is its stage, such as "limits", and its name, such as "tnie | ratio | 1 vs 0 | low".
r_scripts/common/common.R gives the same names on R's side.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymed.formulas.expression import without_quotes

Values = dict[tuple[str, str], float]
SEPARATOR = " | "
# These two stages are an answer's trace. They decide no verdict, but show where two answers part.
ROWS_USED = "rows used"
RANDOM_STREAM = "random stream"
# The direct, indirect and total effect, under the names of pymed, mediation and medflex.
MAIN_EFFECTS = (
    ("pnde", "z0", "pure direct effect", "natural direct effect"),
    ("tnie", "d1", "total indirect effect", "natural indirect effect"),
    ("te", "tau", "total effect"),
)


def split_trace(values: Values) -> tuple[Values, Values]:
    """The numbers that are compared, and the trace."""
    trace = {key: value for key, value in values.items() if key[0] in (ROWS_USED, RANDOM_STREAM)}
    return {key: value for key, value in values.items() if key not in trace}, trace


def is_empty(part: Any) -> bool:
    return isinstance(part, float) and math.isnan(part)


def joined(*parts: Any) -> str:
    """A name from its parts, without those that are empty."""
    given = [part for part in parts if not is_empty(part)]
    return SEPARATOR.join(f"{part:.6g}" if isinstance(part, float) else str(part) for part in given)


def first_part(name: str) -> str:
    """The effect, or the model, that a number belongs to."""
    return name.partition(SEPARATOR)[0]


def named(stage: str, names: Iterable[str], numbers: Any) -> Values:
    pairs = zip(names, np.ravel(numbers), strict=True)
    return {(stage, name): float(number) for name, number in pairs}


def named_limits(names: list[str], low: Any, high: Any) -> Values:
    lower = named("limits", [joined(name, "low") for name in names], low)
    upper = named("limits", [joined(name, "high") for name in names], high)
    return lower | upper


def named_coefficients(
    model: str, estimates: "pd.Series[float]", covariance: pd.DataFrame
) -> Values:
    """A model's coefficients, and the lower triangle of their covariance."""
    terms = [without_quotes(term) for term in estimates.index]
    rows, columns = np.tril_indices(len(terms))
    pairs = [joined(model, terms[i], terms[j]) for i, j in zip(rows, columns, strict=True)]
    values = named("coefficients", [joined(model, term) for term in terms], estimates)
    return values | named("covariance", pairs, covariance.to_numpy()[rows, columns])


def named_hypotheses(estimates: Any, errors: Any, p_values: Any, joint_p_value: float) -> Values:
    names = [joined("hypothesis", number + 1) for number in range(len(estimates))]
    values = named("effects", names, estimates) | named("standard errors", names, errors)
    return values | named("p-values", [*names, "hypothesis | joint"], [*p_values, joint_p_value])
