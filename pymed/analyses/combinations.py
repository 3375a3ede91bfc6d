"""The combinations of the values that an option gives to several names."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from pymed.analyses.exposure import several
from pymed.common.errors import LimitError, OptionError


def combinations(option: str, values: Mapping[str, Any], limit: int) -> list[dict[str, Any]]:
    """Each way of taking one of every name's values. The last name varies fastest."""
    lists = [several(np.asarray(own, dtype=object)[()]) for own in values.values()]
    for name, own in zip(values, lists, strict=True):
        if not own:
            raise OptionError(f"{option} gives {name!r} an empty list. Give at least one value.")
    if (count := math.prod(map(len, lists))) > limit:
        raise LimitError(
            f"{option} asks for {count:,} combinations of values, and the limit is {limit}. "
            "Give fewer values."
        )
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*lists)]
