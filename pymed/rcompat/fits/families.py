"""R's family objects."""

from dataclasses import dataclass
from typing import Any

from pymed.common.errors import OptionError, check_choice
from pymed.models.links import link_named
from pymed.models.quasi import Quasi

_BINARY_LINKS = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
# Each family's variance function and links; the first link is the default.
_FAMILIES = {
    "gaussian": ("constant", ("identity", "log", "inverse")),
    "binomial": ("mu(1-mu)", _BINARY_LINKS),
    "quasibinomial": ("mu(1-mu)", _BINARY_LINKS),
    "poisson": ("mu", ("log", "identity", "sqrt")),
    "quasipoisson": ("mu", ("log", "identity", "sqrt")),
    "Gamma": ("mu^2", ("inverse", "identity", "log")),
}


@dataclass(frozen=True)
class GlmFamily:
    family: str
    link: str

    def __post_init__(self) -> None:
        check_choice("family", self.family, _FAMILIES)
        check_choice("link", self.link, _FAMILIES[self.family][1])

    @property
    def variance(self) -> str:
        return _FAMILIES[self.family][0]

    @property
    def has_dispersion(self) -> bool:
        return self.family not in ("binomial", "poisson")

    def native(self) -> Quasi:
        return Quasi(self.family, link_named(self.link), self.variance)


def gaussian(link: str = "identity") -> GlmFamily:
    """R's family for a continuous response.

    Parameters
    ----------
    link : str, default "identity"
        One of "identity", "log" or "inverse".

    Returns
    -------
    family
        To give to `glm` or `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.glm("income ~ age", r.gaussian(), data)).round(3).to_dict()
    {'(Intercept)': 17.675, 'age': -0.029}
    """
    return GlmFamily("gaussian", link)


def binomial(link: str = "logit") -> GlmFamily:
    """R's family for a binary response.

    Parameters
    ----------
    link : str, default "logit"
        One of "logit", "probit", "cloglog", "cauchit", "log" or "identity".

    Returns
    -------
    family
        To give to `glm` or `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.glm("vote ~ age", r.binomial("probit"), data)).round(3).to_dict()
    {'(Intercept)': -0.406, 'age': 0.004}
    """
    return GlmFamily("binomial", link)


def quasibinomial(link: str = "logit") -> GlmFamily:
    """R's family for a response from 0 to 1, with an estimated dispersion.

    Parameters
    ----------
    link : str, default "logit"
        One of "logit", "probit", "cloglog", "cauchit", "log" or "identity".

    Returns
    -------
    family
        To give to `glm` or `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.glm("vote ~ age", r.quasibinomial(), data)).round(3).to_dict()
    {'(Intercept)': -0.65, 'age': 0.007}
    """
    return GlmFamily("quasibinomial", link)


def poisson(link: str = "log") -> GlmFamily:
    """R's family for counts.

    Parameters
    ----------
    link : str, default "log"
        One of "log", "identity" or "sqrt".

    Returns
    -------
    family
        To give to `glm` or `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.glm("TVnews ~ age", r.poisson(), data)).round(3).to_dict()
    {'(Intercept)': 0.485, 'age': 0.017}
    """
    return GlmFamily("poisson", link)


def quasipoisson(link: str = "log") -> GlmFamily:
    """R's family for counts, with an estimated dispersion.

    Parameters
    ----------
    link : str, default "log"
        One of "log", "identity" or "sqrt".

    Returns
    -------
    family
        To give to `glm` or `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.glm("TVnews ~ age", r.quasipoisson(), data)).round(3).to_dict()
    {'(Intercept)': 0.485, 'age': 0.017}
    """
    return GlmFamily("quasipoisson", link)


def Gamma(link: str = "inverse") -> GlmFamily:
    """R's family for a positive response.

    Parameters
    ----------
    link : str, default "inverse"
        One of "inverse", "identity" or "log".

    Returns
    -------
    family
        To give to `glm` or `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.coef(r.glm("income ~ age", r.Gamma("log"), data)).round(3).to_dict()
    {'(Intercept)': 2.888, 'age': -0.002}
    """
    return GlmFamily("Gamma", link)


def as_family(family: Any) -> GlmFamily:
    """As in R: a family, its function, or its name."""
    if isinstance(family, str):
        check_choice("family", family, _FAMILIES)
        return GlmFamily(family, _FAMILIES[family][1][0])
    family = family() if callable(family) else family
    if not isinstance(family, GlmFamily):
        raise OptionError(
            f"family must be such as binomial('probit'), not a {type(family).__name__}. "
            "The order of the arguments is R's: glm(formula, family, data)."
        )
    return family
