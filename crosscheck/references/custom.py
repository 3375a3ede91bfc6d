"""The user's own R script as a reference."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pymed
from crosscheck.cases.analysis import Analysis
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import digest
from crosscheck.references.reference import Reference

CUSTOM = Reference(
    name="custom",
    label="your R script",
    answers=Analysis,  # type: ignore[type-abstract]
    revision=1,
    scripts=(),
    packages=(),
    tolerance=lambda analysis: "custom",
)
_TOKENS = re.compile(r"""(["'`])(?:\\.|(?!\1).)*\1|(?:\s|#[^\n]*)+""", re.DOTALL)


@dataclass(frozen=True)
class UserScript:
    path: Path
    text: str

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        if not Path(path).is_file():
            raise CrosscheckError(f"The R script {path} is not a file. Check its path.")
        return cls(Path(path), pymed.io.read_text(Path(path)).replace("\u00a0", " "))

    @property
    def hash(self) -> str:
        """Comments, blank lines and the width of a space do not count."""

        def essence(match: re.Match[str]) -> str:
            if match[1]:
                return match[0]
            return "\n" if "\n" in match[0] else " "

        return digest(_TOKENS.sub(essence, self.text).strip())

    def path_from(self, folder: Path) -> str:
        """Without any part of the machine's own folders."""
        try:
            return Path(os.path.relpath(self.path.resolve(), folder.resolve())).as_posix()
        except ValueError:
            # On Windows, no relative path leads to another drive.
            return self.path.name
