"""Counts of successes and failures, as each row's share of successes and its number of trials."""

import numpy as np

from pymed.common.errors import DataError, OptionError
from pymed.common.numeric import Array
from pymed.data.columns import Factor
from pymed.formulas.design import Design
from pymed.formulas.expression import Node, deparse
from pymed.models.family import Response

# A count that was computed from a share, as in p * n, is whole only up to the share's rounding.
_NEARLY_WHOLE = 1e-4


def successes_in_trials(design: Design, event: object = None) -> Response:
    """A row without trials tells the outcome's model nothing, and still counts elsewhere."""
    counts = design.formula.counts
    assert counts is not None
    if event is not None:
        raise OptionError(
            "event= has no use with cbind(), whose first column counts the events. Leave it out."
        )
    successes, failures = (_counts(design, node) for node in counts)
    trials = successes + failures
    return Response(successes / np.maximum(trials, 1), trials=trials)


def _counts(design: Design, node: Node) -> Array:
    values, name = design.checked(node), deparse(node)
    form = "Write cbind(successes, failures), as in cbind(k, n - k) for k successes in n trials."
    if isinstance(values, Factor) or values.ndim > 1:
        raise DataError(f"{name} is not a column of numbers, so it cannot be a count. {form}")
    whole = values.round()
    if broken := int((np.abs(values - whole) > _NEARLY_WHOLE).sum()):
        raise DataError(
            f"The count {name} is not a whole number in {broken:,} rows. {form} From a share p, "
            "k is round(p * n)."
        )
    if negative := int((whole < 0).sum()):
        raise DataError(
            f"The count {name} is negative in {negative:,} rows, down to {whole.min():g}. {form}"
        )
    if not whole.any():
        raise DataError(f"The count {name} is zero in every row used, so it cannot be modelled.")
    return whole
