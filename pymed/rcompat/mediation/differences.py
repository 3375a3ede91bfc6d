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
    draws = first._draws[left][:count] - second._draws[right][:count]
    parts = (estimate, p_values_of(draws, estimate), limits_of(draws, level))
    statistic, p_value, limits = map(first._shaped, parts)
    return HTest(name, statistic, p_value, limits, level)


def test_TMint(x: Mediation, conf_level: float | None = None) -> HTest:
    """`mediation::test.TMint`: does the indirect effect differ between the exposure groups?"""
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
    """`mediation::test.modmed`: do the effects differ between two sets of covariate values?"""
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
