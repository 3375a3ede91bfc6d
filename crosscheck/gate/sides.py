"""The two sides of a run, which last from one case to the next."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import pymed
from crosscheck.cases.case import load_case
from crosscheck.common.errors import CrosscheckError
from crosscheck.gate.candidate import Candidate, CandidateSource
from crosscheck.oracles.installation import TIMEOUT
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.custom import CUSTOM, UserScript

ScriptPath = str | os.PathLike[str] | None


class Sides:
    """Without a `candidate` Python's side is pymed. `script` answers the custom cases in R."""

    def __init__(
        self,
        timeout: float = TIMEOUT,
        candidate: CandidateSource | None = None,
        r_script: ScriptPath = None,
    ) -> None:
        self.live = LiveOracle(timeout)
        self.candidate = None if candidate is None else Candidate(candidate, timeout)
        self.script = None if r_script is None else UserScript.read(r_script)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.live.close()
        if self.candidate is not None:
            self.candidate.close()

    def require_use_of_script(self, paths: Iterable[Path]) -> None:
        """A script that no case uses would give the false impression that it was checked."""
        if self.script is not None and not any(map(_may_be_custom, paths)):
            raise CrosscheckError(
                f"No case uses {self.script.path}. In each case that it should answer, write "
                'name = "custom" under [reference].'
            )


def _may_be_custom(path: Path) -> bool:
    try:
        return load_case(path).reference.name == CUSTOM.name
    except pymed.PymedError:
        # The case will report its own fault.
        return True
