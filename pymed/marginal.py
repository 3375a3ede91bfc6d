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
    """Give the outcome's log odds at x, once a normal variable W is averaged out.

    This is equation 6 of Gasparin, Scarpa and Stanghellini, and an approximation.

    Parameters
    ----------
    x : float or array
        The exposure.
    beta_0 : float or array
        The intercept of the logistic model given W.
    beta_x : float or array
        Its slope on x.
    beta_w : float or array
        Its slope on W.
    beta_xw : float or array
        Its slope on their product. The default is 0.
    theta_0 : float or array
        The intercept of W's linear model.
    theta_x : float or array
        W's slope on x.
    sigma : float or array
        W's residual standard deviation.

    Returns
    -------
    float or array
        The marginal log odds.

    Examples
    --------
    >>> from pymed import marginal
    >>> model = {"beta_0": -1, "beta_x": 0.5, "beta_w": 1, "theta_0": 0, "theta_x": 0.3, "sigma": 1}
    >>> marginal.logit([0, 1], **model).round(3)
    array([-0.876, -0.175])
    """
    x = np.asarray(x, dtype=float)
    slope = beta_w + beta_xw * x
    return (beta_0 + beta_x * x + slope * (theta_0 + theta_x * x)) / _attenuation(slope, sigma)


def exposure_term(
    x: Any, *, beta_x: Any, beta_w: Any, beta_xw: Any = 0.0, theta_0: Any, theta_x: Any, sigma: Any
) -> Any:
    """Give the part of the marginal log odds whose numerator involves x.

    This is equation 7 of Gasparin, Scarpa and Stanghellini, and an approximation.

    Parameters
    ----------
    x : float or array
        The exposure.
    beta_x : float or array
        The slope on x in the logistic model given W.
    beta_w : float or array
        Its slope on W.
    beta_xw : float or array
        Its slope on their product. The default is 0.
    theta_0 : float or array
        The intercept of W's linear model.
    theta_x : float or array
        W's slope on x.
    sigma : float or array
        W's residual standard deviation.

    Returns
    -------
    float or array
        The term that the paper calls eta_x(x).

    Examples
    --------
    >>> from pymed import marginal
    >>> model = {"beta_x": 0.5, "beta_w": 1, "theta_0": 0, "theta_x": 0.3, "sigma": 1}
    >>> marginal.exposure_term([0, 1], **model).round(3)
    array([0.   , 0.701])
    """
    shared = {"beta_w": beta_w, "beta_xw": beta_xw, "theta_0": theta_0, "theta_x": theta_x}
    return logit(x, beta_0=-beta_w * theta_0, beta_x=beta_x, sigma=sigma, **shared)


def coefficient(*, beta_x: Any, beta_w: Any, theta_x: Any, sigma: Any) -> Any:
    """Give the slope on x of a logistic model that leaves W out, if x and W do not interact.

    These are equations 8 and 9 of Gasparin, Scarpa and Stanghellini, and an approximation.

    Parameters
    ----------
    beta_x : float or array
        The slope on x in the logistic model given W.
    beta_w : float or array
        Its slope on W.
    theta_x : float or array
        W's slope on x.
    sigma : float or array
        W's residual standard deviation.

    Returns
    -------
    float or array
        The marginal log odds ratio for one unit of x.

    Examples
    --------
    >>> from pymed import marginal
    >>> print(marginal.coefficient(beta_x=0.5, beta_w=1, theta_x=0.3, sigma=1).round(3))
    0.701
    """
    return (beta_x + np.multiply(beta_w, theta_x)) / _attenuation(beta_w, sigma)


def conditional_coefficient(eta_x: Any, *, beta_w: Any, rho: Any, sigma_x: Any = 1.0) -> Any:
    """Give the slope on x adjusted for a standard normal W, from the slope without W.

    This is equation 11 of Gasparin, Scarpa and Stanghellini, with 1 - rho^2 under the root where
    the paper has 1 - rho^2 sigma_x^2.

    Parameters
    ----------
    eta_x : float or array
        The slope on x in the logistic model without W.
    beta_w : float or array
        W's log odds ratio.
    rho : float or array
        The correlation of W with x.
    sigma_x : float or array
        The standard deviation of x. The default is 1.

    Returns
    -------
    float or array
        The log odds ratio for one unit of x, given W.

    Examples
    --------
    >>> from pymed import marginal
    >>> print(marginal.conditional_coefficient(0.7, beta_w=1, rho=0.3).round(3))
    0.491
    """
    if np.any(np.abs(rho) > 1) or np.any(np.less_equal(sigma_x, 0)):
        raise OptionError("rho must lie from -1 to 1, and sigma_x must be positive.")
    return (
        eta_x * _attenuation(beta_w, np.sqrt(1 - np.square(rho)))
        - np.multiply(beta_w, rho) / sigma_x
    )
