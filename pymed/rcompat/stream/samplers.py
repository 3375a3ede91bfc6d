"""Rejection samplers, from the papers whose algorithms R documents that it uses.

Each takes uniforms one at a time, and how many it takes is part of its result.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from statistics import NormalDist

Uniforms = Callable[[], float]

NORMAL_GRID = 2**27
_inverse_normal = NormalDist().inv_cdf
_EXPONENTIAL_STEPS = list(accumulate(math.log(2) ** k / math.factorial(k) for k in range(1, 18)))
# The papers' economised series, highest power first.
_GAMMA_BY_SHAPE = (2.424e-4, 2.4511e-4, -7.388e-5, 0.00144121, 0.00801191, 0.02083148, 0.04166669)
_GAMMA_LOG = (0.1233795, -0.1367177, 0.1423657, -0.1662921, 0.2000062, -0.250003, 0.3333333)
_POISSON_LOG = (0.125006, -0.1384794, 0.1421878, -0.1661269, 0.2000118, -0.2500068, 0.3333333, -0.5)


def _series(coefficients: Sequence[float], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def _normal(uniform: Uniforms) -> float:
    return _inverse_normal((int(NORMAL_GRID * uniform()) + uniform()) / NORMAL_GRID)


def _exponential(uniform: Uniforms) -> float:
    """Algorithm SA of Ahrens and Dieter (1972)."""
    log_two, whole, u = _EXPONENTIAL_STEPS[0], 0.0, 2 * uniform()
    while u <= 1:
        whole, u = whole + log_two, 2 * u
    u -= 1
    if u <= log_two:
        return whole + u
    count = 1 + sum(u > step for step in _EXPONENTIAL_STEPS[:-1])
    return whole + log_two * min(uniform() for _ in range(count))


def gamma(uniform: Uniforms, shape: float) -> float:
    """Algorithm GD of Ahrens and Dieter (1982), for unit scale."""
    if shape < 1:
        return _gamma_below_one(uniform, shape)
    s2 = shape - 0.5
    s, t = math.sqrt(s2), _normal(uniform)
    root = s + t / 2
    if t >= 0:
        return root * root
    u = uniform()
    if (5.656854 - 12 * s) * u <= t**3:
        return root * root
    base = _series(_GAMMA_BY_SHAPE, 1 / shape) / shape

    def log_ratio(t: float) -> float:
        v = t / (2 * s)
        if abs(v) <= 0.25:
            return base + t * t / 2 * _series(_GAMMA_LOG, v) * v
        return base - s * t + t * t / 4 + 2 * s2 * math.log(1 + v)

    if root > 0 and math.log(1 - u) <= log_ratio(t):
        return root * root
    if shape <= 3.686:
        centre, spread, height = 0.463 + s + 0.178 * s2, 1.235, 0.195 / s - 0.079 + 0.16 * s
    elif shape <= 13.022:
        centre, spread, height = 1.654 + 0.0076 * s2, 1.68 / s + 0.275, 0.062 / s + 0.024
    else:
        centre, spread, height = 1.77, 0.75, 0.1515 / s
    while True:
        e, u = _exponential(uniform), 2 * uniform() - 1
        t = centre + math.copysign(spread * e, u)
        q = log_ratio(t) if t >= -0.71874483771719 else 0.0
        if q > 0 and height * abs(u) <= math.expm1(min(q, 700)) * math.exp(e - t * t / 2):
            return (s + t / 2) ** 2


def _gamma_below_one(uniform: Uniforms, shape: float) -> float:
    """Algorithm GS of Ahrens and Dieter (1974)."""
    total = 1 + shape / math.e
    while True:
        p = total * uniform()
        x = -math.log((total - p) / shape) if p >= 1 else math.exp(math.log(p) / shape)
        if _exponential(uniform) >= ((1 - shape) * math.log(x) if p >= 1 else x):
            return x


def poisson(uniform: Uniforms, mean: float) -> int:
    """Algorithm PD of Ahrens and Dieter (1982): inversion, or from a mean of 10 a normal hat."""
    if mean < 10:
        u, count = uniform(), 0
        below = term = math.exp(-mean)
        while u > below and count < 35:
            count += 1
            term *= mean / count
            below += term
        return count
    s = math.sqrt(mean)
    count = math.floor(mean + s * _normal(uniform))
    if count >= 0:
        if count >= math.floor(mean - 1.1484):
            return count
        u = uniform()
        if 6 * mean * mean * u >= (mean - count) ** 3:
            return count
        wanted, hat = _poisson_and_hat(count, mean)
        if hat * (1 - u) <= wanted:
            return count
    while True:
        e, u = _exponential(uniform), 2 * uniform() - 1
        t = 1.8 + math.copysign(e, u)
        if t > -0.6744:
            count = math.floor(mean + s * t)
            wanted, hat = _poisson_and_hat(count, mean)
            if 0.1069 / mean * abs(u) <= (wanted - hat) * math.exp(e):
                return count


def _poisson_and_hat(count: int, mean: float) -> tuple[float, float]:
    """A count's Poisson probability, and its probability under the rounded-down normal."""
    gap = mean - count
    if count < 10:
        wanted = math.exp(-mean) * mean**count / math.factorial(count)
    else:
        v, stirling = gap / count, 1 / (12 * count)
        log = (
            count * v * v * _series(_POISSON_LOG, v)
            if abs(v) <= 0.25
            else count * math.log(1 + v) - gap
        )
        wanted = math.exp(log - stirling + 4.8 * stirling**3) / math.sqrt(2 * math.pi * count)
    b1 = 1 / (24 * mean)
    b2 = 0.3 * b1 * b1
    b3 = b1 * b2 / 7
    hermite = (b3, b2 - 15 * b3, b1 - 6 * b2 + 45 * b3, 1 - b1 + 3 * b2 - 15 * b3)
    x2 = (0.5 - gap) ** 2 / mean
    return wanted, math.exp(-x2 / 2) * _series(hermite, x2) / math.sqrt(2 * math.pi * mean)


def category(uniform: Uniforms, shares: Sequence[float]) -> int:
    """One multinomial trial, as a Bernoulli trial for each level in turn."""
    left = 1.0
    for level, share in enumerate(shares[:-1]):
        p = share / left
        if p >= 1 or (p > 0 and (uniform() >= max(p, 1 - p)) != (p > 0.5)):
            return level
        left -= share
    return len(shares) - 1
