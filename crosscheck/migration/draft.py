"""All of a migration's files and verdicts, before any of it reaches the user's folder."""

import shutil
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import pymed
from crosscheck.common.files import write_files
from crosscheck.common.progress import track
from crosscheck.gate.outcome import Outcome
from crosscheck.gate.sides import Sides
from crosscheck.migration.calls import Call
from crosscheck.migration.datasets import View, views_of
from crosscheck.migration.porting import checked_case, warn_of
from crosscheck.migration.recommendation import Recommendation, recommend
from crosscheck.migration.statements import Port
from crosscheck.migration.streams import ended_in_step


@dataclass
class Draft:
    """`skipped` has the reason for each call that has no port. `files` are by relative path."""

    ports: list[Port] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    recommendations: list[Recommendation] = field(default_factory=list)
    skipped: dict[Call, str] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)


def _reason(call: Call, skipped: dict[Call, str]) -> str | None:
    if call.parent in skipped and "reason" not in call.content:
        return f"it works on the result of {call.parent.name}"
    return call.reason


def _add(draft: Draft, call: Call, view: View, scratch: Path, sides: Sides) -> None:
    try:
        outcome = checked_case(call, view, scratch, sides)
    except pymed.PymedError as error:
        draft.skipped[call] = str(error)
        shutil.rmtree(scratch / "cases" / call.name, ignore_errors=True)
        return
    assert outcome.case is not None
    is_in_step, native = ended_in_step(call), None
    if call.parent is None and (recommendation := recommend(call, outcome.case)):
        draft.recommendations.append(recommendation)
        native = None if recommendation.refusal else recommendation.code
    draft.outcomes.append(outcome)
    draft.ports.append(Port(call, outcome.case.analysis, view, is_in_step, native))


def _show_warnings(draft: Draft) -> None:
    """Each once, because a loop may give the same one hundreds of times."""
    calls_by_message = defaultdict(list)
    for port, outcome in zip(draft.ports, draft.outcomes, strict=True):
        for message in (*outcome.warnings, *port.call.content.get("cautions", ())):
            calls_by_message[message].append(port.call)
    for message, (first, *others) in calls_by_message.items():
        warn_of(first, message + f" The same holds for {len(others)} more." * bool(others))


def draft_of(calls: list[Call], timeout: float) -> Draft:
    draft = Draft()
    for call in calls:
        if reason := _reason(call, draft.skipped):
            draft.skipped[call] = reason
    views = views_of([call for call in calls if call not in draft.skipped])

    with tempfile.TemporaryDirectory() as folder, Sides(timeout) as sides:
        scratch = Path(folder)
        data = {own: own.files() for own in dict.fromkeys(view.dataset for view in views.values())}
        write_files({scratch / path: text for own in data.values() for path, text in own.items()})
        for call in track(views, "Porting", len(views)):
            if reason := _reason(call, draft.skipped):
                draft.skipped[call] = reason
            else:
                _add(draft, call, views[call], scratch, sides)
        for unused in data.keys() - {port.view.dataset for port in draft.ports}:
            for path in data[unused]:
                (scratch / path).unlink()
        written = (path for path in scratch.rglob("*") if path.is_file())
        draft.files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in written}

    draft.skipped = {call: draft.skipped[call] for call in calls if call in draft.skipped}
    _show_warnings(draft)
    return draft
