"""`mediate_ced`: each unit has both treatments, and its second mediator is encouraged."""

from typing import Any

import numpy as np

from pymed.common.errors import DataError
from pymed.common.numeric import Array, quietly
from pymed.rcompat.designs.columns import coded, complete_table, require_every_group
from pymed.rcompat.designs.experiment import ACME, Cells, estimated
from pymed.rcompat.designs.resampling import check_draws, percentile_limits, replicates
from pymed.rcompat.designs.result import DesignResult

# A smaller difference between two shares is rounding.
_NO_DIFFERENCE = 1e-14


def _pliable_effects(counts: Array) -> Array:
    """From counts of (first treatment, first mediator, encouragement, changed mediator, outcome).

    The encouragement is an instrument for a change of the mediator between the two periods, so each
    effect is a Wald ratio, standardised to the first mediator (Imai, Tingley and Yamamoto 2013).
    """
    shares = counts / counts.sum(axis=(3, 4), keepdims=True)
    moved = shares[:, :, 1] - shares[:, :, 0]
    strata = counts.sum(axis=(2, 3, 4)) / counts.sum()
    in_outcome = (strata * moved[..., 1].sum(axis=2)).sum(axis=1)
    in_mediator = (strata * moved[:, :, 1].sum(axis=2)).sum(axis=1)
    ratios = in_outcome / np.where(np.abs(in_mediator) < _NO_DIFFERENCE, 0.0, in_mediator)
    # Those who were treated first show the effect under control, and their change runs backwards.
    return np.array([-ratios[1], ratios[0]])


@quietly
def mediate_ced(
    outcome: str,
    med_1: str,
    med_2: str,
    treat: str,
    encourage: str,
    data: Any,
    sims: int = 1000,
    conf_level: float = 0.95,
) -> DesignResult:
    """Estimate the indirect effect under crossover encouragement, as R's ``mediate.ced`` does.

    Each person gets the other treatment in a second period, in which a random half is encouraged to
    change the mediator. The effects are those of the pliable people, whose mediator follows the
    encouragement. The first period must not affect the second (Imai, Tingley and Yamamoto 2013).

    Parameters
    ----------
    outcome : str
        The column of the binary outcome in the second period.
    med_1, med_2 : str
        The columns of the binary mediator in the two periods.
    treat : str
        The column of the binary treatment in the first period.
    encourage : str
        The column that is 1 for those who were encouraged, and 0 for the others.
    data : DataFrame
        Rows with a missing value are left out.
    sims : int, default 1000
        The number of resamples.
    conf_level : float, default 0.95
        The confidence level.

    Returns
    -------
    result
        As from `mediate_sed`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> data = {"a": [0, 1] * 200, "m1": [0, 0, 1, 1] * 100, "push": [0] * 200 + [1] * 200}
    >>> data["m2"] = [0, 0, 1, 1] * 50 + [1, 0, 1, 0] * 50
    >>> data["y2"] = data["m2"]
    >>> r.set_seed(1)
    >>> r.mediate_ced("y2", "m1", "m2", "a", "push", data).d1
    1.0
    """
    check_draws(sims, conf_level)
    table = complete_table(
        data, treat=treat, med_1=med_1, encourage=encourage, med_2=med_2, outcome=outcome
    )
    t, first, pushed, second, y = (coded(table, name) for name in table)
    cells = Cells((t, first, pushed, first ^ second, y), (2,) * 5)
    require_every_group((treat, med_1, encourage), cells.totals().sum(axis=(3, 4)))
    estimates = _pliable_effects(cells.totals())
    if not np.isfinite(estimates).all():
        raise DataError(
            f"Under one treatment {encourage!r} does not change {med_2!r}, so no one is pliable "
            "and there is no effect to estimate. Check their coding."
        )
    is_seen = cells.totals().sum(axis=4) > 0

    def replicate(rows: Array) -> Array:
        counts = cells.totals(rows)
        # R leaves out a resample that loses any combination of the mediators and the encouragement.
        has_lost_one = (is_seen & (counts.sum(axis=4) == 0)).any(axis=(1, 2, 3))
        return np.where(has_lost_one[::-1], np.nan, _pliable_effects(counts))

    draws = replicates(replicate, cells.rows, sims)
    terms, limits = [f"Pliable {term}" for term in ACME], percentile_limits(draws, conf_level)
    values = {"nobs": cells.rows, "conf_level": conf_level, "sims": sims, "design": "CED"}
    return estimated(["Crossover Encouragement Design"], terms, estimates, limits, **values)
