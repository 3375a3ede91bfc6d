"""Normal-theory covariances of an estimator's parameters and means."""

import numpy as np

from pymed._errors import OptionError
from pymed._numeric import Array, row_chunks, triangular_root
from pymed.estimators.base import Estimator
from pymed.inference.uncertainty import Normal


def choose_covariance(estimator: Estimator, cov: str | None) -> str:
    """ "model", "HC0" to "HC3", "design", or "replicate" for published replicate weights."""
    sample = estimator.sample
    if sample.rescaled or sample.weights is not None:
        if cov is not None:
            raise OptionError(
                f"cov={cov!r} cannot be honoured: this sampling design has its own sandwich "
                "covariance. Leave out cov."
            )
        return "design" if sample.replicates is None else "replicate"
    if estimator.needs_sandwich and cov == "model" and not estimator.allows_model_covariance:
        raise OptionError(
            f"cov='model' does not hold here, because {estimator.needs_sandwich}. Leave out cov."
        )
    return cov or ("HC0" if estimator.needs_sandwich else "model")


def _root(rows: Array) -> Array:
    return triangular_root(rows[chunk] for chunk in row_chunks(len(rows), 4))


def _sandwich_root(estimator: Estimator, cov: str, row_terms: Array | None = None) -> Array:
    influence = estimator.influence("HC0" if cov == "design" else cov)
    penalty = estimator.penalty_root()
    if row_terms is not None:
        influence = np.hstack([influence, row_terms])
        penalty = np.pad(penalty, ((0, 0), (0, row_terms.shape[1])))
    root = _root(estimator.sample.design_totals(influence))
    return triangular_root([root, penalty]) if len(penalty) else root


def parameter_root(estimator: Estimator, cov: str) -> Array:
    """R such that R'R is the covariance of the parameters."""
    if cov == "model":
        return np.linalg.cholesky(estimator.model_covariance()).T
    return _sandwich_root(estimator, cov)


def delta_method(estimator: Estimator, cov: str) -> Normal:
    """An average also carries the sampling of the covariates, which is the rows' own influence."""
    jacobian, row_terms = estimator.linearise()
    by_parameter = np.vstack([jacobian, estimator.transform]).T
    if row_terms is None:
        return Normal(estimator.estimate, parameter_root(estimator, cov) @ by_parameter)
    by_row = np.eye(len(jacobian), by_parameter.shape[1])
    if cov == "model":
        covariates = _root(estimator.sample.design_totals(row_terms)) @ by_row
        root = np.vstack([parameter_root(estimator, cov) @ by_parameter, covariates])
    else:
        root = _sandwich_root(estimator, cov, row_terms) @ np.vstack([by_parameter, by_row])
    return Normal(estimator.estimate, root)
