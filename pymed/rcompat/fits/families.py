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
    return GlmFamily("gaussian", link)


def binomial(link: str = "logit") -> GlmFamily:
    return GlmFamily("binomial", link)


def quasibinomial(link: str = "logit") -> GlmFamily:
    return GlmFamily("quasibinomial", link)


def poisson(link: str = "log") -> GlmFamily:
    return GlmFamily("poisson", link)


def quasipoisson(link: str = "log") -> GlmFamily:
    return GlmFamily("quasipoisson", link)


def Gamma(link: str = "inverse") -> GlmFamily:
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
