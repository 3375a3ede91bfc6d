"""`migrate`: capture an R script's calls, port them, and check the port."""

import os
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from crosscheck.cases.discovery import CASE_FILE
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import write_files
from crosscheck.gate.run import Agreement, run
from crosscheck.migration.observation import observe
from crosscheck.migration.porting import (
    port_all,
)
from crosscheck.migration.script import python_script
from crosscheck.oracles.live import TIMEOUT, LiveOracle
from crosscheck.reports.plain_text import printable

_REPORTS = ("agreement.html", "agreement.md", "agreement.csv", "agreement.tex", "junit.xml")


@dataclass(frozen=True)
class Migration:
    """The result of porting an R script, as `migrate` returns it.

    Attributes
    ----------
    script : path or None
        The Python script, if any call could be ported.
    agreement : Agreement or None
        R's numbers beside those of the ported calls.
    not_ported : dict
        The reason for each call that could not be ported.
    r_error : str or None
        R's error, if the script did not reach its end.

    Examples
    --------
    >>> from pathlib import Path
    >>> import crosscheck
    >>> _ = Path("housing.R").write_text("MASS::polr(Sat ~ Infl, MASS::housing, Freq, Hess = TRUE)")
    >>> migration = crosscheck.migrate("housing.R", out="ported")
    >>> migration.exit_status, migration.not_ported
    (0, {})
    """

    script: Path | None
    agreement: Agreement | None
    not_ported: dict[str, str]
    r_error: str | None

    @property
    def exit_status(self) -> int:
        """0 if every call is ported and agrees or is explained, 1 if one disagrees, else 2."""
        status = 2 if self.agreement is None else self.agreement.exit_status
        is_incomplete = self.not_ported or self.r_error
        return 2 if status == 0 and is_incomplete else status

    def summary(self) -> str:
        """Say what was ported, what was not, and where the files are.

        Returns
        -------
        str
            Text to print.
        """
        parts = [self.agreement.summary()] if self.agreement else []
        parts += [
            printable(f"{name} is not ported: {reason}") for name, reason in self.not_ported.items()
        ]
        if self.r_error:
            parts.append(
                f"The R script did not finish, and what ran before is kept. R said: {self.r_error}"
            )
        if self.script is None:
            return "\n\n".join(
                [*parts, "No call of mediate, medsens, neModel or polr could be ported."]
            )
        folder = self.script.parent
        closing = (
            f"Wrote {self.script}, a case for each call, and agreement.html. `crosscheck run "
            f"{folder}` checks them again, with or without R.\n{folder} holds a copy of your "
            "data: mind that before you share or commit it."
        )
        return "\n\n".join([*parts, closing])


def _script_name(script: Path) -> str:
    """Not the name of a module that the script needs, which it would hide."""
    hides = script.stem in {*sys.stdlib_module_names, "pymed", "pandas", "numpy", "scipy"}
    return f"{script.stem}_ported.py" if hides else f"{script.stem}.py"


def migrate(
    script: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    timeout: float | None = None,
    strict: bool = False,
) -> Migration:
    """Run an R script, port its mediation calls to Python, and check that the numbers agree.

    The script is run as it is, with your permissions, so it must be one that you trust.

    Parameters
    ----------
    script : str or path
        The R script.
    out : str or path
        The folder for the Python script, its cases, and a copy of the data.
    overwrite : bool, default False
        Whether files that are already there may be replaced.
    timeout : float, optional
        The time limit of the script, in seconds.
    strict : bool, default False
        Whether a call fails even if a fault of R explains its difference.

    Returns
    -------
    Migration
        What was ported, and whether it agrees with R.

    Examples
    --------
    >>> from pathlib import Path
    >>> import crosscheck
    >>> _ = Path("housing.R").write_text("MASS::polr(Sat ~ Infl, MASS::housing, Freq, Hess = TRUE)")
    >>> migration = crosscheck.migrate("housing.R", out="ported")
    >>> migration.script.name
    'housing.py'
    """
    source, folder = Path(script), Path(out)
    name = _script_name(source)

    def check_free(relatives: list[str]) -> None:
        taken = [path for path in relatives if (folder / path).exists()]
        if taken and not overwrite:
            raise CrosscheckError(
                f"{folder / taken[0]} is already there. Choose another --out, or pass --overwrite."
            )

    check_free([name, *_REPORTS])
    calls, r_error = observe(source, timeout)
    with tempfile.TemporaryDirectory() as scratch, LiveOracle(timeout or TIMEOUT) as live:
        ports, skipped = port_all(calls, Path(scratch), live)
        files = {
            p.relative_to(scratch).as_posix(): p.read_bytes()
            for p in Path(scratch).rglob("*")
            if p.is_file()
        }
    if not ports:
        return Migration(None, None, skipped, r_error)
    files[name] = python_script(ports, skipped).encode()
    check_free([*files, *_REPORTS])
    write_files({folder / path: content for path, content in files.items()})
    for old in (folder / "cases").glob(f"*/{CASE_FILE}"):
        if (
            re.fullmatch(r"\d+-\w+", old.parent.name)
            and old.relative_to(folder).as_posix() not in files
        ):
            print(
                f"Warning: {old.parent} is left from an earlier run. Delete it if it is no longer "
                "wanted.",
                file=sys.stderr,
            )
    agreement = run(
        [folder / "cases" / port.name for port in ports], oracle="golden", strict=strict
    )
    agreement.write(folder)
    return Migration(folder / name, agreement, skipped, r_error)
