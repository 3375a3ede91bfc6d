"""From the captured calls to their cases, their data files and the lines that seed them."""

import sys
from functools import partial
from pathlib import Path

import tomli_w

import pymed
from crosscheck.cases.case import FORMAT, Case, load_case
from crosscheck.cases.discovery import CASE_FILE
from crosscheck.cases.values import Values
from crosscheck.common.errors import CrosscheckError, OracleError, OracleUnavailable
from crosscheck.common.files import write_files
from crosscheck.gate.differences import all_agree, compare_values
from crosscheck.gate.explanation import find_rerun, suspects
from crosscheck.gate.pymed_side import our_values
from crosscheck.migration.observation import Call
from crosscheck.migration.script import Port
from crosscheck.oracles.golden import Rerun, write_golden
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.check import check_of
from crosscheck.reports.plain_text import printable


def _stream_line(call: Call, previous: Call | None, draft: Path, mixed: bool) -> str:
    """`mixed`: some call uses the old sampler, and the choice of sampler lasts."""
    if not call.draws:
        return ""
    follows_on = previous is not None and previous.state("after") == call.state("before")
    if follows_on and call.kind != "medsens":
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
    function, reference = (call.parent or call).content["case"]
    content = {
        "format": FORMAT,
        "title": f"Call {call.number} of the R script, to {call.kind}",
        "data": f"../../{data}",
        "read": {"verbatim": True},
        "factors": call.factors(),
        "analysis": {"function": function} | call.analysis(),
        "reference": {"name": reference}
        | call.options()
        | ({"tolerance": tolerance} if tolerance else {}),
    }
    path = draft / "cases" / call.name / CASE_FILE
    write_files({path: tomli_w.dumps(content)})
    return load_case(path)


def _rerun(call: Call, case: Case, ours: Values, live: LiveOracle) -> Rerun | None:
    """R's answer without a known cause, if that explains why the script's numbers differ."""
    check, captured = check_of(case), call.answer().values
    judge = partial(compare_values, ours, tolerance_name=check.tolerance)
    if all_agree(judge(captured)):
        return None
    data = case.data()
    if not suspects(check, data):
        return None
    # The control: unless the case gives the script's numbers, it shows nothing about them.
    if not all_agree(compare_values(check.ask(live, data).values, captured, check.tolerance)):
        return None
    return find_rerun(check, data, live, judge)


def _explained(
    call: Call, case: Case, ours: Values, draft: Path, live: LiveOracle
) -> tuple[Case, Rerun | None]:
    """Without a live oracle only a polr that stopped early is recognised, by a looser tolerance."""
    try:
        return case, _rerun(call, case, ours, live)
    except OracleUnavailable as error:
        _warn(call, f"R's known faults cannot be tried, because {error}. See `crosscheck doctor`.")
    except OracleError:
        return case, None
    if _polr_stopped_early(call, ours, check_of(case).tolerance):
        _warn(
            call,
            "R's polr stopped short of its optimum; run to its end, it agrees with pymed. So this "
            "case has the tolerance 'stopped early'. For a tighter one, give polr "
            "control = list(reltol = 1e-14) and migrate again.",
        )
        case = _write_case(call, f"data/{case.data_path.name}", draft, "stopped early")
    return case, None


def _warn(call: Call, message: str) -> None:
    print(f"Warning: {call.name}: {printable(message)}", file=sys.stderr)


def _polr_stopped_early(call: Call, ours: Values, tolerance: str) -> bool:
    """Whether R's numbers differ from ours, although its polr fits agree once they converge."""

    def agree(mine: Values, theirs: Values) -> bool:
        return all_agree(compare_values(mine, theirs, tolerance))

    converged = call.answer("converged").values
    fits = {key: value for key, value in ours.items() if key in converged}
    return bool(converged) and not agree(ours, call.answer().values) and agree(fits, converged)


def port_all(calls: list[Call], draft: Path, live: LiveOracle) -> tuple[list[Port], dict[str, str]]:
    """The ports, and the reason for each call that has none."""
    ports: list[Port] = []
    skipped: dict[str, str] = {}
    # The last call that drew, if the Python script's stream stands where R's did after it.
    previous = None
    stored: dict[str, str] = {}
    mixed = any(call.sampler == "Rounding" for call in calls)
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
            case, rerun = _explained(call, case, ours, draft, live)
        except pymed.PymedError as error:
            skipped[call.name] = str(error)
            (draft / "cases" / call.name / CASE_FILE).unlink(missing_ok=True)
            continue
        for message in warned:
            _warn(call, message)
        write_golden(case, call.answer(), check.reference.revision, check.scripts, rerun)
        stream = _stream_line(call, previous, draft, mixed)
        roles = call.content.get("roles", {})
        ports.append(Port(call.name, call.kind, case.analysis, data, call.factors(), stream, roles))
        if call.draws:
            previous = call
        elif call.kind == "medsens":
            previous = None
    for unused in set(stored.values()) - {port.data for port in ports}:
        (draft / unused).unlink()
    return ports, skipped
