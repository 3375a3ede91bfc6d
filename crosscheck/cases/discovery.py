"""Finding the case files under some paths."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import shipped

CASE_FILE = "case.toml"
Paths = Iterable[str | os.PathLike[str]] | str | os.PathLike[str]


def find_cases(paths: Paths = ()) -> dict[str, Path]:
    """Each case file by a name that is unique among them. With no paths, the shipped cases."""
    roots = (
        [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    )
    files: dict[Path, Path] = {}
    for root in roots or [shipped("golden")]:
        if not root.exists() and len(root.parts) == 1 and (shipped("golden") / root).is_dir():
            root = shipped("golden") / root
        found = [root] if root.is_file() else sorted(root.rglob(CASE_FILE))
        if not found:
            problem = f"holds no {CASE_FILE}" if root.exists() else "does not exist"
            raise CrosscheckError(
                f"{root} {problem}. Give a case file, or a folder with a folder for each case."
            )
        for file in found:
            if files.setdefault(file.parent.resolve(), file).name != file.name:
                raise CrosscheckError(
                    f"Two cases would share the golden output in {file.parent}. Give each a folder."
                )
    counts = Counter(folder.name for folder in files)
    return {
        folder.name if counts[folder.name] == 1 else file.parent.as_posix(): file
        for folder, file in files.items()
    }
