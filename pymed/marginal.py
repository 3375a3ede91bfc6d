"""From a logistic model given W to the model without it, and back.

Gasparin, Scarpa and Stanghellini, equations 6 to 11. The conditional models are

    logit P(Y = 1 | x, w) = beta_0 + beta_x x + beta_w w + beta_xw x w
    W = theta_0 + theta_x x + N(0, sigma^2)

All are approximations, and all take numbers or arrays.
"""

from typing import Any

import numpy as np

from pymed.common.errors import OptionError

__all__ = ["coefficient", "conditional_coefficient", "exposure_term", "logit"]


def _attenuation(slope: Any, sigma: Any) -> Any:
    if np.any(np.less(sigma, 0)):
        raise OptionError("sigma is a standard deviation, so it cannot be negative.")
    return np.sqrt(1 + 3 * np.square(np.multiply(slope, sigma)) / np.pi**2)


def logit(
    x: Any,
    *,
    beta_0: Any,
    beta_x: Any,
    beta_w: Any,
    beta_xw: Any = 0.0,
    theta_0: Any,
    theta_x: Any,
    sigma: Any,
) -> Any:
    """The marginal log odds of the outcome at x (equation 6)."""
    x = np.asarray(x, dtype=float)
    slope = beta_w + beta_xw * x
    return (beta_0 + beta_x * x + slope * (theta_0 + theta_x * x)) / _attenuation(slope, sigma)


def exposure_term(
    x: Any, *, beta_x: Any, beta_w: Any, beta_xw: Any = 0.0, theta_0: Any, theta_x: Any, sigma: Any
) -> Any:
    """eta_x(x): the part of the marginal log odds whose numerator involves x (equation 7)."""
    shared = {"beta_w": beta_w, "beta_xw": beta_xw, "theta_0": theta_0, "theta_x": theta_x}
    return logit(x, beta_0=-beta_w * theta_0, beta_x=beta_x, sigma=sigma, **shared)


def coefficient(*, beta_x: Any, beta_w: Any, theta_x: Any, sigma: Any) -> Any:
    """eta_x: the marginal slope on x when there is no interaction (equations 8 and 9)."""
    return (beta_x + np.multiply(beta_w, theta_x)) / _attenuation(beta_w, sigma)


def conditional_coefficient(eta_x: Any, *, beta_w: Any, rho: Any, sigma_x: Any = 1.0) -> Any:
    """beta_x from the marginal slope, for a standard normal W with correlation rho with x.

    Equation 11, with 1 - rho^2 under the root where the paper has 1 - rho^2 sigma_x^2.
    """
    if np.any(np.abs(rho) > 1) or np.any(np.less_equal(sigma_x, 0)):
        raise OptionError("rho must lie from -1 to 1, and sigma_x must be positive.")
    return (
        eta_x * _attenuation(beta_w, np.sqrt(1 - np.square(rho)))
        - np.multiply(beta_w, rho) / sigma_x
    )
