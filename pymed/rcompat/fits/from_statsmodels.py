"""Fitted models from elsewhere: statsmodels' formula models, refitted as R would fit them."""

from typing import Any

import numpy as np

from pymed.common import size_limits
from pymed.common.errors import OptionError
from pymed.common.numeric import Array
from pymed.rcompat.fits.families import GlmFamily
from pymed.rcompat.fits.fitted import Fitted
from pymed.rcompat.fits.functions import Fit, glm, lm, polr

_LACKING = {
    "generalised additive (GAM)": ("GLMGam", "LogitGam"),
}
_TO_FIT_AGAIN = {
    "MixedLM": "mixed model. Fit it with rcompat's lmer",
    "BinomialBayesMixedGLM": "mixed model. Fit it with rcompat's glmer",
    "PoissonBayesMixedGLM": "mixed model. Fit it with rcompat's glmer",
    "QuantReg": "quantile model, which is approximate. Fit it with rcompat's rq",
    "NegativeBinomial": "negative binomial model. Fit it with rcompat's glm_nb",
    "PHReg": "survival model. Fit it with rcompat's survreg",
}
_DISCRETE = {
    "Logit": ("binomial", "logit"),
    "Probit": ("binomial", "probit"),
    "Poisson": ("poisson", "log"),
}
_GLM_FAMILIES = {
    "Gaussian": "gaussian",
    "Binomial": "binomial",
    "Poisson": "poisson",
    "Gamma": "Gamma",
}
_LINKS = {"inversepower": "inverse", "inverse_power": "inverse", "cauchy": "cauchit"}


def as_fitted(model: Any, option: str) -> Fitted:
    if isinstance(model, Fit):
        return model._fitted
    inner = getattr(model, "model", model)
    kind = type(inner).__name__
    if kind in _TO_FIT_AGAIN:
        raise OptionError(
            f"{option} ({kind}) cannot be used, because it is statsmodels' {_TO_FIT_AGAIN[kind]}, "
            "or give its formula to pymed.mediate."
        )
    for description, classes in _LACKING.items():
        if kind in classes:
            raise OptionError(
                f"{option} is a {description} model ({kind}), which pymed lacks. "
                "Use lm, glm or polr, or keep this analysis in R."
            )
    if kind not in ("OLS", "WLS", "GLM", "OrderedModel", *_DISCRETE):
        raise OptionError(
            f"{option} is a {kind}, which pymed cannot use. Give a model from rcompat's lm, glm or "
            "polr, or a statsmodels OLS, WLS, GLM, Logit, Probit, Poisson or OrderedModel."
        )
    if not isinstance(getattr(inner, "formula", None), str) or not hasattr(model, "params"):
        raise OptionError(f"{option} must come from a formula and be fitted: smf.ols(...).fit().")
    if getattr(model, "cov_type", "nonrobust") != "nonrobust":
        raise OptionError(
            f"{option} has cov_type={model.cov_type!r}, which would be lost. Fit it plainly, "
            "and give mediate robustSE= or cluster=, without boot=True. neModel has se='robust'."
        )
    if np.ndim(inner.data.orig_endog) > 1 and inner.data.orig_endog.shape[1] > 1:
        raise OptionError(
            f"The response of {option} has several columns. Give it one, coded 0 and 1 for a "
            "binary outcome, with one row for each trial."
        )
    fitted = _refit(model, kind, option)._fitted
    _require_same_fit(model, fitted, option)
    return fitted


def _refit(model: Any, kind: str, option: str) -> Fit:
    inner = model.model
    data = inner.data.frame
    labels = inner.data.row_labels
    if len(labels) != len(data):
        if not data.index.is_unique:
            raise OptionError(
                f"{option} dropped rows from a frame with a repeated index. Reset it."
            )
        data = data.loc[labels]
    if any(np.any(getattr(inner, name, None)) for name in ("offset", "exposure")):
        raise OptionError(
            f"{option} has an offset. Fit it with rcompat.glm and offset() in the formula."
        )
    if kind == "OrderedModel":
        method = {"norm": "probit", "logistic": "logistic"}.get(inner.distr.name, inner.distr.name)
        return polr(inner.formula, data, method=method)
    if kind in ("OLS", "WLS"):
        return lm(
            inner.formula,
            data,
            weights=inner.weights * np.ones(len(data)) if kind == "WLS" else None,
        )
    if kind in _DISCRETE:
        return glm(inner.formula, GlmFamily(*_DISCRETE[kind]), data)
    rows = _repeated_rows(inner, option)
    weights = inner.var_weights[rows]
    family = _glm_family(model, option)
    return glm(inner.formula, family, data.iloc[rows], None if (weights == 1).all() else weights)


def _repeated_rows(inner: Any, option: str) -> Array:
    """freq_weights count copies of a row, where R's weights would only rescale its variance."""
    counts = np.asarray(getattr(inner, "freq_weights", np.ones(len(inner.endog))))
    if (counts % 1).any() or counts.sum() > size_limits.REPEATED_ROWS:
        raise OptionError(
            f"The freq_weights of {option} must be whole numbers that sum to at most "
            f"{size_limits.REPEATED_ROWS:,}. For sampling weights, use pymed.mediate with "
            "sampling=Survey(weights=)."
        )
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def _glm_family(model: Any, option: str) -> GlmFamily:
    """With scale="X2", a Poisson or binomial model is R's quasi family."""
    inner = model.model
    name, link = type(inner.family).__name__, type(inner.family.link).__name__.lower()
    family = GlmFamily(_GLM_FAMILIES.get(name, name), _LINKS.get(link, link))
    if not family.has_dispersion and model.scale == 1:
        return family
    if not np.isclose(model.scale, model.pearson_chi2 / model.df_resid, rtol=1e-6, atol=0):
        raise OptionError(
            f"{option} has a scale that is not Pearson's dispersion, which would be lost. Fit it "
            "with scale='X2', or with no scale."
        )
    return family if family.has_dispersion else GlmFamily(f"quasi{family.family}", family.link)


def _require_same_fit(model: Any, fitted: Fitted, option: str) -> None:
    """The two formula languages differ in places, and a penalised fit is another model."""
    theirs = np.asarray(model.predict())
    eta = fitted.slopes_by_predictor(fitted.estimates[None]) @ fitted.design.matrix().T
    ours = fitted.family.mean(eta)[0, 0]
    theirs = 1 - theirs[:, 0] if theirs.ndim == 2 else theirs
    theirs = theirs[_repeated_rows(model.model, option)]
    if ours.shape != theirs.shape or np.abs(ours - theirs).max() > 2e-3 * theirs.std() + 1e-9:
        raise OptionError(
            f"Read as R reads it, the formula of {option} gives other fitted values than "
            "statsmodels did. Look for I(x^2), which statsmodels reads as exclusive-or, a text "
            "outcome, a penalty or a fit that did not converge; or fit it with rcompat's lm, glm "
            "or polr."
        )
