"""`crosscheck init`."""

from pathlib import Path
from typing import Annotated

import typer

from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import write_files

_STARTER = Path(__file__).parents[1] / "starter"
# Where a file goes, if not to the place that it has in the starter.
_PLACES = {"workflow.yml": ".github/workflows/agreement.yml"}
_NEXT_STEPS = """
Check the Python against the numbers that R gave, which needs no R:
    crosscheck run cases --candidate ourpackage.effects:estimate
After you change the case, its data or ours.R, record R's numbers again:
    crosscheck record cases --r-script ours.R
pytest runs the same check. The workflow says which variable it needs on GitHub."""


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write it.")] = Path(),
) -> None:
    """Write a working example of a gate for your own Python and R code."""
    files: dict[Path, str | bytes] = {}
    for source in sorted(_STARTER.rglob("*")):
        if source.is_file() and "__pycache__" not in source.parts:
            name = source.relative_to(_STARTER).as_posix()
            files[folder / _PLACES.get(name, name)] = source.read_bytes()
    if taken := [str(path) for path in files if path.exists()]:
        raise CrosscheckError(
            f"Nothing was written, because these files are already there: {', '.join(taken)}. "
            "Name another folder, as in `crosscheck init example`."
        )
    write_files(files)
    print(*(f"Wrote {path}" for path in files), sep="\n")
    print(_NEXT_STEPS if folder == Path() else f"\nGo to {folder}.{_NEXT_STEPS}")
