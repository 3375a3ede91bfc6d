"""What inference needs from an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import linalg

from pymed.common.numeric import Array
from pymed.data.sample import Sample
from pymed.effects.means import Means
from pymed.models.model import Model
from pymed.models.survival.cox import Cox


class Estimator(ABC):
    """Fitted models, and one batched path from their parameters to counterfactual means.

    `facts` describe the analysis in its summary. `cautions` become warnings.
    """

    sample: Sample
    models: list[Model]
    means: Means
    facts: dict[str, str]
    cautions: list[str]
    # Why the models' own covariance does not hold, if it does not.
    needs_sandwich = ""
    # Whether it is offered all the same, because other software uses it.
    allows_model_covariance = False
    # Whether the means are averages over the rows, and so depend on more than the parameters.
    is_averaged = False
    # Whether they depend on a baseline hazard, which the coefficients do not determine.
    has_baseline = False
    weight_diagnostics: Mapping[str, float] = {}

    @cached_property
    def parameters(self) -> Array:
        return np.concatenate([model.parameters for model in self.models])

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([model.likelihood.size for model in self.models])
        return [
            slice(end - m.likelihood.size, end) for m, end in zip(self.models, ends, strict=True)
        ]

    @cached_property
    def transform(self) -> Array:
        """The matrix that turns the parameters into the coefficients."""
        return linalg.block_diag(*(model.likelihood.transform for model in self.models))

    @property
    def coefficient_labels(self) -> list[tuple[str, str]]:
        return [(model.role, name) for model in self.models for name in model.likelihood.names]

    def quantities(self, parameters: Array, multipliers: Array | None = None) -> Array:
        """The means, then the coefficients, for each row of a batch."""
        return np.hstack([self.evaluate(parameters, multipliers), parameters @ self.transform.T])

    @cached_property
    def estimate(self) -> Array:
        return self.quantities(self.parameters[None])[0]

    @abstractmethod
    def evaluate(self, parameters: Array, multipliers: Array | None = None) -> Array:
        """Means (batch, mean). `multipliers` (batch, row) reweight an average over the rows."""

    @abstractmethod
    def linearise(self) -> tuple[Array, Array | None]:
        """The means' Jacobian in the parameters, and each row's own influence on an average."""

    def row_influence(self) -> Array | None:
        """That influence alone, (row, mean), if the means are averages over the rows."""
        return None

    def refit(self, multipliers: Array, drift: float | None = None) -> tuple[Array, dict[int, str]]:
        """Parameters under each row of multipliers, and the cause of each fit that failed.

        `drift` is as in `Model.fit_batch`.
        """
        return self.joined([model.refit(multipliers, drift) for model in self.models])

    @staticmethod
    def joined(fits: list[tuple[Array, dict[int, str]]]) -> tuple[Array, dict[int, str]]:
        causes = {index: cause for _, failed in fits for index, cause in failed.items()}
        return np.hstack([parameters for parameters, _ in fits]), causes

    def influence(self, cov: str) -> Array:
        """Each row's influence on the parameters: (row, parameter)."""
        return np.hstack([model.influence(cov) for model in self.models])

    def penalty_root(self) -> Array:
        """Rows that the sandwich needs beside the data's own: (any, parameter)."""
        return linalg.block_diag(*(model.penalty_root() for model in self.models))

    def model_covariance(self) -> Array:
        return linalg.block_diag(*(model.covariance() for model in self.models))

    def model_root(self) -> Array:
        """R such that R'R is the parameters' covariance, if each model's own holds."""
        return np.linalg.cholesky(self.model_covariance()).T

    def inference_cautions(self, cov: str | None) -> list[str]:
        """What is wrong with a covariance for this fit, or with None, with the bootstrap."""
        if cov not in (None, "replicate"):
            return []
        remedy = "Merge sparse levels." if cov else "Use inference=Delta()."
        return [
            f"The data of the {model.role} model are separated. Every resample is separated too, "
            f"so the intervals are too narrow. {remedy}"
            for model in self.models
            if model.needs_penalty()
        ]

    def describe(self, model: Model) -> str:
        text = f"{model.design.formula.text}  [{model.family.name}"
        if len(model.response.levels) == 2 and model.family.kind != "ordinal":
            text += f", event {model.response.levels[1]!r}"
        if isinstance(model.family, Cox):
            text += f", {model.family.ties.capitalize()}'s ties"
        return text + (", Firth]" if model.firth else "]")
