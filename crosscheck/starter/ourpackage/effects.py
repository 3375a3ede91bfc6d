"""The Python side of the gate: the product of coefficients, from two linear models."""

from typing import Any

import numpy as np
import pandas as pd


def _slopes(data: pd.DataFrame, response: str, terms: list[str]) -> dict[str, float]:
    design = np.column_stack([np.ones(len(data)), data[terms]])
    coefficients = np.linalg.lstsq(design, data[response], rcond=None)[0]
    return dict(zip(terms, coefficients[1:], strict=True))


def estimate(data: pd.DataFrame, analysis: dict[str, Any]) -> dict[str, float]:
    """`analysis` holds the keys of the case's [analysis]. The names must be those of ours.R."""
    exposure, mediator = analysis["exposure"], analysis["mediator"]
    first = _slopes(data, mediator, [exposure, *analysis["covariates"]])
    second = _slopes(data, analysis["outcome"], [exposure, mediator, *analysis["covariates"]])
    direct = second[exposure]
    indirect = first[exposure] * second[mediator]
    return {"direct": direct, "indirect": indirect, "total": direct + indirect}
