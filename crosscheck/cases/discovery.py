"""Finding the case files under some paths."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import shipped

CASE_FILE = "case.toml"
Paths = Iterable[str | os.PathLike[str]] | str | os.PathLike[str]


def _located(path: Path) -> Path:
    """The path itself, or else the shipped case, or folder of cases, that it names."""
    if path.exists():
        return path
    golden = shipped("golden")
    if len(path.parts) == 1 or path.parent.resolve() == golden.resolve():
        for candidate in (*(folder / path.name for folder in golden.iterdir()), golden / path.name):
            if candidate.is_dir():
                return candidate
    return path


def _case_files(root: Path) -> list[Path]:
    files = [root] if root.is_file() else sorted(root.rglob(CASE_FILE))
    if not files:
        problem = f"holds no {CASE_FILE}" if root.exists() else "does not exist"
        raise CrosscheckError(
            f"{root} {problem}. Give a case file, or a folder with a folder for each case."
        )
    return files


def find_cases(paths: Paths = ()) -> dict[str, Path]:
    """Each case file by a name that is unique among them. With no paths, the shipped cases."""
    roots = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    by_folder: dict[Path, Path] = {}
    for root in roots or [shipped("golden")]:
        for file in _case_files(_located(Path(root))):
            if by_folder.setdefault(file.parent.resolve(), file).name != file.name:
                raise CrosscheckError(
                    f"Two cases would share the golden output in {file.parent}. Give each a folder."
                )
    counts = Counter(folder.name for folder in by_folder)
    return {
        folder.name if counts[folder.name] == 1 else file.parent.as_posix(): file
        for folder, file in by_folder.items()
    }
