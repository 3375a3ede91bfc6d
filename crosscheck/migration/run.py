"""`migrate`: capture an R script's calls, port them, and check the port."""

import os
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import tomli_w

import pymed
from crosscheck.cases.case import FORMAT, Case, load_case
from crosscheck.cases.discovery import CASE_FILE
from crosscheck.cases.values import Values
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import write_files
from crosscheck.gate.differences import compare_values
from crosscheck.gate.outcome import AGREES
from crosscheck.gate.pymed_side import our_values
from crosscheck.gate.run import Agreement, run
from crosscheck.migration.observation import Call, observe
from crosscheck.migration.script import Port, python_script
from crosscheck.oracles.golden import write_golden
from crosscheck.references.check import check_of
from crosscheck.reports.plain_text import printable

_CASES = {
    "mediate": ("rcompat.mediate", "mediation"),
    "medsens": ("rcompat.mediate", "mediation"),
    "neModel": ("rcompat.neModel", "medflex"),
    "polr": ("rcompat.polr", "polr"),
}
_REPORTS = ("agreement.html", "agreement.md", "agreement.csv", "agreement.tex", "junit.xml")


@dataclass(frozen=True)
class Migration:
    """What `migrate` returns. `not_ported` gives each such call's reason."""

    script: Path | None
    agreement: Agreement | None
    not_ported: dict[str, str]
    r_error: str | None

    @property
    def exit_status(self) -> int:
        """0 if every call is ported and agrees, 1 if one disagrees, and otherwise 2."""
        status = 2 if self.agreement is None else self.agreement.exit_status
        return status or 2 * bool(self.not_ported or self.r_error)

    def summary(self) -> str:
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


def _stream_line(call: Call, previous: Call | None, draft: Path, mixed: bool) -> str:
    """`mixed`: some call uses the old sampler, and the choice of sampler lasts."""
    if not call.draws or (
        previous and call.kind != "medsens" and previous.state("after") == call.state("before")
    ):
        return ""
    start = call.start()
    if "seed" in start:
        kind = f", sample_kind={start.get('sample_kind', 'Rejection')!r}" if mixed else ""
        return f"r.set_seed({start['seed']}{kind})"
    path = f"cases/{call.name}/random-state.txt"
    write_files({draft / path: start["random_state"] + "\n"})
    return f"restore({path!r})"


def _data_file(call: Call, stored: dict[str, str], draft: Path) -> str:
    """Calls that saw the same data share a file."""
    text = call.data().to_csv(index=False, lineterminator="\n")
    if text not in stored:
        stored[text] = f"data/{len(stored) + 1:02d}.csv"
        write_files({draft / stored[text]: text})
    return stored[text]


def _write_case(call: Call, data: str, draft: Path, tolerance: str | None = None) -> Case:
    function, reference = _CASES[(call.parent or call).kind]
    content = {
        "format": FORMAT,
        "title": f"Call {call.number} of the R script, to {call.kind}",
        "data": f"../../{data}",
        "read": {"verbatim": True},
        "factors": call.factors(),
        "analysis": {"function": function} | call.analysis(),
        "reference": {"name": reference} | ({"tolerance": tolerance} if tolerance else {}),
    }
    path = draft / "cases" / call.name / CASE_FILE
    write_files({path: tomli_w.dumps(content)})
    return load_case(path)


def _polr_stopped_early(call: Call, ours: Values, tolerance: str) -> bool:
    """Whether R's numbers differ from ours, although its polr fits agree once they converge."""

    def agree(mine: Values, theirs: Values) -> bool:
        return all(row.verdict == AGREES for row in compare_values(mine, theirs, tolerance))

    converged = call.answer("converged").values
    fits = {key: value for key, value in ours.items() if key in converged}
    return bool(converged) and not agree(ours, call.answer().values) and agree(fits, converged)


def _port_all(calls: list[Call], draft: Path) -> tuple[list[Port], dict[str, str]]:
    ports, skipped, previous = list[Port](), dict[str, str](), None
    stored: dict[str, str] = {}
    mixed = any(call.state("before")[0] < 10_000 for call in calls)
    for call in calls:
        try:
            if call.parent and call.parent.name in skipped:
                raise CrosscheckError(f"it works on the result of {call.parent.name}")
            if call.reason:
                raise CrosscheckError(call.reason)
            data = _data_file(call, stored, draft)
            case = _write_case(call, data, draft)
            check = check_of(case)
            ours, warned = our_values(check, case.data())
            if _polr_stopped_early(call, ours, check.tolerance):
                case = _write_case(call, data, draft, "stopped early")
                warned.append(
                    "R's polr stopped short of its optimum; run to its end, it agrees with pymed. "
                    "So this case has the tolerance 'stopped early'. For a tighter one, give polr "
                    "control = list(reltol = 1e-14) and migrate again."
                )
        except pymed.PymedError as error:
            skipped[call.name] = str(error)
            (draft / "cases" / call.name / CASE_FILE).unlink(missing_ok=True)
            continue
        for message in warned:
            print(f"Warning: {call.name}: {printable(message)}", file=sys.stderr)
        write_golden(case, call.answer(), check.reference.revision, check.scripts)
        roles = call.content.get("roles", {})
        ports.append(
            Port(
                call.name,
                call.kind,
                case.analysis,
                data,
                call.factors(),
                _stream_line(call, previous, draft, mixed),
                roles,
            )
        )
        previous = call if call.draws else None if call.kind == "medsens" else previous
    for unused in set(stored.values()) - {port.data for port in ports}:
        (draft / unused).unlink()
    return ports, skipped


def _script_name(script: Path) -> str:
    """Not the name of a module that the script needs, which it would hide."""
    hides = script.stem in {*sys.stdlib_module_names, "pymed", "pandas", "numpy", "scipy"}
    return f"{script.stem}{'_ported' * hides}.py"


def migrate(
    script: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    timeout: float | None = None,
) -> Migration:
    """Run an R script, and write to `out` a Python port of its mediation calls with their cases.

    The script is run as it is, with your permissions. No file is replaced without `overwrite`.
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
    with tempfile.TemporaryDirectory() as scratch:
        ports, skipped = _port_all(calls, Path(scratch))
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
    agreement = run([folder / "cases" / port.name for port in ports], oracle="golden")
    agreement.write(folder)
    return Migration(folder / name, agreement, skipped, r_error)
