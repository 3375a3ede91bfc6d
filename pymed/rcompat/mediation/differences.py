"""`test_TMint` and `test_modmed`: tests of the difference between two effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymed.common import size_limits
from pymed.common.errors import (
    OptionError,
    check_between,
    check_count,
)
from pymed.common.numeric import Array
from pymed.rcompat.mediation.mediate import simulate_effects
from pymed.rcompat.mediation.result import Mediation, limits_of, p_values_of, require_mediation

_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class HTest:
    """R's `htest`."""

    name: str
    statistic: Any
    p_value: Any
    conf_int: Array
    conf_level: float

    def __repr__(self) -> str:
        shown = (
            np.array2string(np.asarray(x), precision=6) for x in (self.statistic, self.p_value)
        )
        return (
            f"Test of {self.name} = 0\n\n{self.name} = {next(shown)}, p-value = {next(shown)}\n"
            f"{100 * self.conf_level:g} percent confidence interval:\n{self.conf_int}\n"
        )


def _difference(
    name: str, level: float, one: tuple[Mediation, str], other: tuple[Mediation, str]
) -> HTest:
    check_between("conf_level", level, 0, 1)
    (first, left), (second, right) = one, other
    count = min(len(first._draws[left]), len(second._draws[right]))
    estimate = first._estimates[left] - second._estimates[right]
    # An effect that the models make equal on both sides differs by rounding alone.
    estimate = np.where(
        np.abs(estimate) < _ROUNDING * np.abs(first._estimates[left]), 0.0, estimate
    )
    draws = first._draws[left][:count] - second._draws[right][:count]
    parts = (estimate, p_values_of(draws, estimate), limits_of(draws, level))
    statistic, p_value, limits = map(first._shaped, parts)
    return HTest(name, statistic, p_value, limits, level)


def test_TMint(x: Mediation, conf_level: float | None = None) -> HTest:
    """Test whether the indirect effect differs by exposure, as ``mediation::test.TMint`` does.

    Parameters
    ----------
    x : result
        From `mediate`, with an interaction of the exposure and the mediator.
    conf_level : float, optional
        The confidence level. The default is that of the result.

    Returns
    -------
    test
        It has the difference in ``statistic``, with its ``p_value`` and ``conf_int``.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> m = r.lm("income ~ college + age", data)
    >>> y = r.lm("PID ~ college * income + age", data)
    >>> r.set_seed(1)
    >>> out = r.mediate(m, y, sims=200, treat="college", mediator="income")
    >>> r.test_TMint(out).conf_int.round(3)
    array([-0.159,  0.188])
    """
    require_mediation(x)
    if not x.INT:
        raise OptionError(
            "The outcome model has no exposure-mediator interaction to test. Add one."
        )
    return _difference("ACME(1) - ACME(0)", conf_level or x.conf_level, (x, "d1"), (x, "d0"))


def test_modmed(
    object: Mediation,
    covariates_1: Mapping[str, Any],
    covariates_2: Mapping[str, Any],
    sims: int | None = None,
    conf_level: float | None = None,
) -> list[HTest]:
    """Test whether covariates modify the effects, as ``mediation::test.modmed`` does.

    Parameters
    ----------
    object : result
        From `mediate`.
    covariates_1, covariates_2 : dict
        The two sets of covariate values to compare.
    sims : int, optional
        The number of draws. The default is that of the result.
    conf_level : float, optional
        The confidence level. The default is that of the result.

    Returns
    -------
    list of tests
        One for each indirect and direct effect. Each has the difference in ``statistic``, with its
        ``p_value`` and ``conf_int``.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> m = r.lm("income ~ college + age", data)
    >>> y = r.lm("PID ~ college * income + age", data)
    >>> r.set_seed(1)
    >>> out = r.mediate(m, y, sims=200, treat="college", mediator="income")
    >>> tests = r.test_modmed(out, {"age": 30}, {"age": 60})
    >>> tests[0].conf_int.round(3)
    array([-0.217,  0.196])
    """
    require_mediation(object)
    check_count("sims", sims or object.sims, 2, size_limits.DRAWS)
    options = object._options | {"sims": sims or object.sims}
    first, second = (
        simulate_effects(object._pair.given(at), options) for at in (covariates_1, covariates_2)
    )
    names = {"d1": "ACME(1|{})", "d0": "ACME(0|{})", "z1": "ADE(1|{})", "z0": "ADE(0|{})"}
    if not object.INT:
        names = {"d1": "ACME({})", "z0": "ADE({})"}
    return [
        _difference(
            f"{name.format('covariates.1')} - {name.format('covariates.2')}",
            conf_level or object.conf_level,
            (first, effect),
            (second, effect),
        )
        for effect, name in names.items()
    ]


# pytest would collect these by their names from any test module that imports them.
test_TMint.__test__ = test_modmed.__test__ = False  # type: ignore[attr-defined]
