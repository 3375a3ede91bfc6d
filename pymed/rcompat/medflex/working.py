"""A user's fit as a working model: one that gives the weights or the imputations."""

import copy
from typing import Any

import numpy as np

from pymed.common.errors import OptionError
from pymed.common.numeric import Array
from pymed.formulas.design import Design
from pymed.models.family import Family, Response
from pymed.models.model import Model
from pymed.models.registry import FAMILIES
from pymed.models.tobit import CensoredNormal
from pymed.rcompat.fits.families import GlmFamily
from pymed.rcompat.fits.fitted import Fitted
from pymed.rcompat.fits.from_statsmodels import as_fitted
from pymed.rcompat.fits.glm import Glm
from pymed.rcompat.fits.negbin import Negbin
from pymed.rcompat.fits.tobit import Tobit
from pymed.rcompat.fits.vgam import VectorGlm

_NATIVE = {
    ("constant", "identity"): "linear",
    ("mu(1-mu)", "logit"): "logit",
    ("mu", "log"): "poisson",
}
_NATIVE |= {("mu(1-mu)", link): link for link in ("probit", "cloglog", "cauchit")}
_WITH_A_DENSITY = [FAMILIES[name] for name in ("linear", "poisson", "multinomial")]


def native_family(family: GlmFamily) -> Family:
    name = _NATIVE.get((family.variance, family.link))
    return family.native() if name is None else FAMILIES[name]


class _Latent(CensoredNormal):
    """VGAM's tobit predicts the response as it was before the censoring."""

    def mean(self, eta: Array) -> Array:
        return eta


def family_of(fitted: Fitted) -> Family:
    if isinstance(fitted, Tobit):
        return _Latent(fitted.limits.lower, fitted.limits.upper)
    if isinstance(fitted, Negbin | VectorGlm):
        return fitted.model.family
    assert isinstance(fitted, Glm)
    return native_family(fitted.glm_family)


def as_working(model: Any, option: str, needs_density: bool) -> Fitted:
    """Weights need the whole distribution of a model's response, and imputations only its mean."""
    fitted = as_fitted(model, option)
    if fitted.function not in ("lm", "glm", "glm_nb", "vglm"):
        raise OptionError(
            f"{option} comes from {fitted.function}, but rcompat's natural effect models take only "
            "lm, glm, glm_nb and vglm. Use pymed.mediate or pymed.natural_effects, which take more."
        )
    if fitted.design.formula.counts:
        raise OptionError(
            f"{option} has cbind() on its left side, which rcompat's natural effect models do not "
            "take. Give each trial its own row, or use pymed.mediate."
        )
    family = family_of(fitted)
    if needs_density and family.kind != "binary" and family not in _WITH_A_DENSITY:
        raise OptionError(
            f"To give weights, {option} must be binomial, multinomial, or gaussian or poisson with "
            "the usual link. Use neImpute, or pymed.natural_effects."
        )
    if not needs_density and family.kind == "nominal":
        raise OptionError(
            f"{option} is multinomial, and an outcome with several categories has no one mean to "
            "impute. Recode it as two categories, or use pymed.mediate."
        )
    return fitted


def mean_weight(fitted: Fitted) -> float:
    return float(fitted.prior[fitted.prior > 0].mean())


class _Normal(Model):
    """A normal model with the variance that medflex puts in its weights.

    That is glm's dispersion, the weighted sum of squares over the rows' degrees of freedom, which
    grows with the scale of the weights. For a model from vglm it is 1.
    """

    def follow(self, fitted: Fitted) -> None:
        self._is_unit, self._mean_weight = fitted.function == "vglm", mean_weight(fitted)
        self.parameters = self._rescaled(self.parameters[None], np.ones((1, self.design.rows)))[0]

    def _rescaled(self, parameters: Array, counts: Array) -> Array:
        slopes = self.likelihood.slopes
        ratio = (counts @ self.weights - slopes) / (counts @ (self.weights > 0) - slopes)
        log_sigma = parameters[:, -1] + np.log(self._mean_weight * ratio) / 2
        return np.column_stack([parameters[:, :-1], log_sigma * (not self._is_unit)])

    def refit(self, multipliers: Array, drift: float | None = None) -> tuple[Array, dict[int, str]]:
        parameters, failures = super().refit(multipliers, drift)
        return self._rescaled(parameters, multipliers), failures


def working_model(role: str, fitted: Fitted, rows: Array, is_resample: bool) -> Model:
    """The fit on the data's `rows`. One that it left out borrows another's values, at no weight."""
    kept = fitted.frame.kept
    lender = np.maximum(np.cumsum(kept) - 1, 0)[rows]
    design = copy.copy(fitted.design)
    design.table = {name: column[lender] for name, column in design.table.items()}
    design.rows = len(lender)
    if is_resample:
        design = Design(design.formula, design.table)
    response = Response(fitted.response.values[lender], fitted.response.levels)
    family, weights = family_of(fitted), fitted.prior[lender] * kept[rows]
    if family is not FAMILIES["linear"]:
        return Model(role, design, family, response, None if (weights == 1).all() else weights)
    weights /= mean_weight(fitted)
    model = _Normal(role, design, family, response, None if (weights == 1).all() else weights)
    if role == "mediator":
        model.require_noise()
    model.follow(fitted)
    return model
