"""An analysis together with the reference that it is checked against."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.case import Case
from crosscheck.common.checks import one_of
from crosscheck.common.errors import OracleError
from crosscheck.common.toml import Section
from crosscheck.common.typed import as_table
from crosscheck.oracles.live import Answer, LiveOracle
from crosscheck.references.aliases import Aliases
from crosscheck.references.reference import Reference, script_paths
from crosscheck.references.registry import REFERENCES
from crosscheck.references.tolerances import TOLERANCES


@dataclass(frozen=True)
class Check:
    """`options` go to R's script. `chosen_tolerance` overrules the reference's own."""

    analysis: Analysis
    reference: Reference[Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    chosen_tolerance: str | None = None

    @property
    def tolerance(self) -> str:
        return self.chosen_tolerance or self.reference.tolerance(self.analysis)

    @property
    def scripts(self) -> list[Path]:
        demonstration = ("common/fits", "packages/faults") if "fault" in self.options else ()
        return script_paths(*self.reference.scripts, *demonstration)

    def ask(self, live: LiveOracle, data: pd.DataFrame) -> Answer:
        aliases = Aliases(data.columns)
        analysis = aliases.in_table(as_table(self.analysis))
        try:
            answer = live.ask(self.scripts, aliases.in_data(data), analysis, self.options)
        except OracleError as error:
            raise type(error)(aliases.restored(str(error))) from None
        return replace(answer, values=aliases.restored_values(answer.values))


def check_of(case: Case) -> Check:
    """The check that a case asks for, if its [reference] table suits its analysis."""
    analysis, choice = case.analysis, case.reference
    suited = {
        reference.name: reference
        for reference in REFERENCES
        if isinstance(analysis, reference.answers)
    }
    name = one_of(f"In {case.path}, for {analysis.function} the reference", choice.name, suited)
    reference = suited[name]
    Section(choice.options, f"[reference] of {case.path}", ("tolerance", *reference.options))
    if choice.tolerance is not None:
        relative = [name for name, tolerance in TOLERANCES.items() if tolerance.unit == "relative"]
        one_of(f"In {case.path}, the tolerance", choice.tolerance, relative)
    return Check(analysis, reference, case.options_for_r, choice.tolerance)
