"""What `mediate` returns for a multilevel model: the overall effects, and those in each group."""

from typing import Any

import numpy as np

from pymed.common.errors import check_choice
from pymed.common.numeric import Array
from pymed.rcompat import printing
from pymed.rcompat.mediation.pair import Pair
from pymed.rcompat.mediation.result import EFFECT_NAMES, Mediation, limits_of, p_values_of


class GroupedMediation(Mediation):
    """R's `mediate.mer` object. Each part has a twin with a row for each of `group_labels`.

    Their names end in _group, as in d0_group, d0_ci_group, d0_p_group and d0_sims_group.
    """

    def __init__(
        self,
        pair: Pair,
        options: dict[str, Any],
        estimates: dict[str, Array],
        draws: dict[str, Array],
        groups: tuple[str, list[str]],
    ) -> None:
        """In `estimates` and `draws`, the first column is the whole sample's."""
        overall = {name: values[:1] for name, values in estimates.items()}
        super().__init__(pair, options, overall, {name: x[:, :1] for name, x in draws.items()})
        self.group_name, self.group_labels = groups
        self._tables = {}
        for name, values in draws.items():
            estimate, own = estimates[name][1:], values[:, 1:]
            limits, p_values = limits_of(own, self.conf_level).T, p_values_of(own, estimate)
            self._values["tau_coef_group" if name == "tau" else f"{name}_group"] = estimate
            self._values[f"{name}_ci_group"] = limits
            self._values[f"{name}_p_group"] = p_values
            self._values[f"{name}_sims_group"] = own.T
            self._tables[name] = np.column_stack([estimate, limits, p_values])

    def summary(self, output: str = "default") -> str:
        """`output` may ask for the groups' effects, "byeffect" or "bygroup"."""
        check_choice("output", output, ("default", "byeffect", "bygroup"))
        if output == "default":
            return super().summary()
        numbers = np.array([self._tables[name] for name in EFFECT_NAMES])
        titles, rows = list(EFFECT_NAMES.values()), self.group_labels
        if output == "bygroup":
            titles, rows = [f"{self.group_name} {label}" for label in rows], titles
            numbers = numbers.swapaxes(0, 1)
        level = f"{100 * self.conf_level:g}% CI"
        headings = ("Estimate", f"{level} Lower", f"{level} Upper")
        parts = [f"Causal Mediation Analysis, in each {self.group_name}"]
        for title, table in zip(titles, numbers, strict=True):
            columns = dict(zip(headings, map(printing.in_common, table.T[:3]), strict=True))
            parts += [title, printing.with_stars(rows, columns, "p-value", table[:, 3], self.sims)]
        return printing.page("\n\n".join(parts))
