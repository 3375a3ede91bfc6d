"""The fitted models that the instrumental designs are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymed.common.errors import DataError, OptionError, listed, suggestion
from pymed.common.numeric import Array
from pymed.data.columns import Column, are_equal
from pymed.formulas.expression import Name, deparse
from pymed.rcompat.fits.from_statsmodels import as_fitted
from pymed.rcompat.fits.glm import Glm


def as_glm(model: Any, option: str, binomial: bool) -> Glm:
    """A model from lm, or if `binomial` is allowed one from glm with that family."""
    fitted = as_fitted(model, option)
    if isinstance(fitted, Glm) and not fitted.design.formula.offsets:
        family = fitted.glm_family
        if (family.family, family.link) == ("gaussian", "identity"):
            return fitted
        if binomial and family.family == "binomial" and not fitted.design.formula.counts:
            return fitted
    kinds = "lm, or from glm with a binary response" if binomial else "lm"
    raise OptionError(f"{option} must come from {kinds}, and have no offset. Fit it in that way.")


def response_name(model: Glm, option: str) -> str:
    response = model.design.formula.response
    if not isinstance(response, Name):
        raise OptionError(
            f"The left side of {option} must be a plain column, not {deparse(response)}. Store it "
            "as a column, and use that in every model."
        )
    return response.name


def require_predictor(name: Any, role: str, model: Glm, option: str) -> None:
    known = model.design.formula.predictors
    if name not in known:
        raise OptionError(
            f"{role}={name!r} is not among the predictors of {option}, which are {listed(known)}."
            f"{suggestion(name, known)}"
        )


def require_same_rows(models: list[Glm], remedy: str) -> None:
    first = models[0]
    for index, model in enumerate(models):
        for earlier in models[:index]:
            ours, theirs = model.design.table, earlier.design.table
            shared = ours.keys() & theirs.keys()
            if model.design.rows != first.design.rows or not all(
                are_equal(ours[name], theirs[name]) for name in shared
            ):
                sizes = " and ".join(f"{own.design.rows:,}" for own in models)
                raise DataError(f"The models use different rows ({sizes}). {remedy}")


def on_common_rows(models: list[Glm]) -> list[Glm]:
    if not all(model.frame.data.index.equals(models[0].frame.data.index) for model in models):
        raise DataError("dropobs needs models that were fitted on one data frame. Fit them so.")
    kept = np.logical_and.reduce([model.frame.kept for model in models])
    return [model if (model.frame.kept == kept).all() else model.on_rows(kept) for model in models]


def matrix_with(model: Glm, changed: Mapping[str, Column]) -> Array:
    """The model's design, with other values in some columns."""
    table = model.design.table
    return model.design.matrix({name: changed.get(name, table[name]) for name in table})
