"""The values at which medflex copies a continuous exposure (Steen and others 2017)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymed.common.errors import OptionError, check_choice, check_count
from pymed.common.numeric import Array
from pymed.formulas.expression import quote_name
from pymed.rcompat.fits.from_statsmodels import as_fitted
from pymed.rcompat.fits.functions import glm
from pymed.rcompat.fits.glm import Glm
from pymed.rcompat.stream.generator import STREAM


@dataclass(frozen=True, eq=False)
class Copies:
    """A copy lies some standard deviations from the exposure's fitted value.

    `scores` are those distances: one line for all rows, or one for each. `given` is the user's
    model of the exposure.
    """

    scores: Array
    is_random: bool
    given: Glm | None

    def _model(self, data: pd.DataFrame, exposure: str, covariates: Sequence[str]) -> Glm:
        if self.given is None:
            terms = " + ".join(["1", *map(quote_name, covariates)])
            return _as_glm(glm(f"{quote_name(exposure)} ~ {terms}", data=data))
        if self.given.design.formula.responses != [exposure]:
            raise OptionError(f"xFit must have the exposure {exposure!r} on its left side.")
        return self.given

    def drawn(self, data: pd.DataFrame, exposure: str, covariates: Sequence[str]) -> "Copies":
        if not self.is_random:
            return self
        rows = self._model(data, exposure, covariates).design.rows
        return replace(self, scores=STREAM.normal((rows, self.scores.shape[1])))

    def values(self, data: pd.DataFrame, exposure: str, covariates: Sequence[str]) -> Array:
        """One line for each row of the data.

        If the model left rows out, medflex deals its values out in turn and begins again. A row
        then has another's, which does no harm where the natural effect model has the covariates.
        """
        model = self._model(data, exposure, covariates)
        spread = np.sqrt(model.solution.deviance[0] / model.residual_df)
        count = self.scores.shape[1]
        values = model.mean[:, None] + spread * np.resize(self.scores, (len(model.mean), count))
        return np.resize(values, (len(data), count))


def _as_glm(model: Any) -> Glm:
    fitted = as_fitted(model, "xFit")
    if not isinstance(fitted, Glm):
        raise OptionError(f"This xFit must come from glm or lm, not from {fitted.function}.")
    return fitted


def exposure_copies(
    nRep: int, xSampling: str, xFit: Any, percLim: Sequence[float] | None
) -> Copies:
    check_count("nRep", nRep, 1 if xSampling == "random" else 2, 100)
    check_choice("xSampling", xSampling, ("quantiles", "random"))
    if percLim is None:
        shares = np.linspace(0, 1, nRep + 2)[1:-1]
    elif np.shape(percLim) == (2,) and 0 < percLim[0] < percLim[1] < 1:
        shares = np.linspace(percLim[0], percLim[1], nRep)
    else:
        raise OptionError("percLim must be two rising shares between 0 and 1, or None.")
    given = None if xFit is None else _as_glm(xFit)
    return Copies(special.ndtri(shares)[None], xSampling == "random", given)
