"""Fits for the families of R's package VGAM that medflex takes (Yee 2015)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymed.common.errors import FormulaError, OptionError
from pymed.common.numeric import Array, quietly
from pymed.formulas.expression import deparse
from pymed.models.model import Model
from pymed.models.registry import FAMILIES, code_response
from pymed.rcompat.fits.fitted import Fitted, Refits
from pymed.rcompat.fits.frames import ModelFrame
from pymed.rcompat.fits.vglm import VglmFamily

# The counts' distribution is followed until less than this is left of it.
_TAIL = 1e-12


@dataclass(frozen=True)
class VectorFamily(VglmFamily):
    """`native` is pymed's name for it. `reference` is a level's place from 1, or its label."""

    native: str
    reference: int | str | None = None

    def fitted(self, frame: ModelFrame) -> "VectorGlm":
        return VectorGlm(frame, self)


class VectorGlm(Fitted):
    """VGAM numbers the linear predictors. The second intercept is a second parameter's log."""

    def __init__(self, frame: ModelFrame, chosen: VectorFamily) -> None:
        super().__init__(frame, "vglm")
        self._chosen, self.family = chosen, FAMILIES[chosen.native]
        if self.family.dispersion and (not frame.formula.intercept or frame.formula.offsets):
            raise FormulaError(
                "This family needs an intercept and no offset, because VGAM would apply either "
                "choice to its second parameter too. Use glm, or write the formula without them."
            )
        node = self.design.formula.response
        column = self.design.checked(node)
        self.response = code_response(column, deparse(node), self.family, needs_direction=False)
        self.model = Model("vglm", self.design, self.family, self.response, self._weights)
        self.names, self._turn = self._in_order_of_vgam()
        self.estimates = self._coefficients(self.model.parameters[None], self._weights[None])[0]
        self.maps = np.eye(len(self.names))[None, : len(self.design.names)]
        if self.family.dispersion:
            self.maps, self.spread = self.maps @ self._turn.T, float(np.exp(self.estimates[1]))

    @property
    def _weights(self) -> Array:
        return self.prior / self.prior.mean()

    def _in_order_of_vgam(self) -> tuple[list[str], Array]:
        """VGAM's names, and the matrix that turns pymed's coefficients into VGAM's."""
        terms = self.design.names
        if self.family.dispersion:
            order = [0, len(terms), *range(1, len(terms))]
            return ["(Intercept):1", "(Intercept):2", *terms[1:]], np.eye(len(order))[order]
        if self.family.kind != "nominal":
            return terms, np.eye(len(terms))
        count, reference = len(self.response.levels), self._reference()
        against_first = np.eye(count)[:, 1:]
        logits = np.delete(against_first - against_first[reference], reference, axis=0)
        by_term = np.arange((count - 1) * len(terms)).reshape(count - 1, -1).T.ravel()
        names = [f"{term}:{k}" for term in terms for k in range(1, count)] if count > 2 else terms
        return names, np.kron(logits, np.eye(len(terms)))[by_term]

    def _reference(self) -> int:
        levels, given = list(map(str, self.response.levels)), self._chosen.reference
        if given is None:
            return len(levels) - 1
        places = {level: place for place, level in enumerate(levels)}
        place = places.get(given, -1) if isinstance(given, str) else given - 1
        if not 0 <= place < len(levels):
            raise OptionError(
                f"refLevel must be one of {levels}, or its place from 1, not {given!r}."
            )
        return place

    def _coefficients(self, parameters: Array, weights: Array) -> Array:
        coefficients = parameters @ self.model.transform.T
        if self._chosen.native == "linear":
            # From the unbiased variance to that of maximum likelihood.
            coefficients[:, -1] += np.log1p(-len(self.design.names) / weights.sum(axis=1)) / 2
        return coefficients @ self._turn.T

    def on_rows(self, kept: Array) -> "VectorGlm":
        return VectorGlm(replace(self.frame, kept=kept), self._chosen)

    def refit(self, counts: Array) -> Refits:
        parameters, failures = self.model.refit(counts)
        coefficients = self._coefficients(parameters, counts * self._weights)
        spread = np.exp(coefficients[:, 1]) if self.family.dispersion else np.nan
        return Refits(coefficients, np.broadcast_to(spread, len(counts)), failures)

    @quietly
    def covariance(self) -> Array:
        """The inverse of the expected information."""
        covariance = self.model.transform @ self.model.bread @ self.model.transform.T
        if self._chosen.native == "linear":
            covariance *= 1 - len(self.design.names) / self.design.rows
            covariance[-1, -1] = 0.5 / self.design.rows
        elif self._chosen.native == "negbin":
            covariance[-1, -1] = 1 / (self._weights @ self._information_on_log_size())
        return self._turn @ covariance @ self._turn.T / self.prior.mean()

    def _information_on_log_size(self) -> Array:
        """Each row's, from the tail probabilities of its count (Lawless 1987)."""
        size, eta = self.spread, self.model.predictors(self.model.parameters[None])[0, 0]
        mean, total = np.exp(eta), np.zeros(len(eta))
        for count in range(int(self.family.bounds(eta, np.log(size), _TAIL)[1]) + 1):
            total += special.betainc(count + 1, size, mean / (mean + size)) / (size + count) ** 2
        return size**2 * total - size * mean / (mean + size)

    def influence(self, kind: str) -> Array:
        raise OptionError("As in R, a model from vglm has no robust or clustered covariance.")
