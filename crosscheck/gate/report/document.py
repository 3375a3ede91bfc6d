"""The agreement report as a whole, in files and on the terminal."""

import platform
from importlib import metadata
from pathlib import Path

import pandas as pd

import pymed
from crosscheck.common.files import write_files
from crosscheck.gate.outcome import AGREES, Outcome
from crosscheck.gate.report import details, known_differences, overview
from crosscheck.gate.report.junit import junit_xml
from crosscheck.references.tolerances import TOLERANCES
from crosscheck.reports import formats, plain_text
from crosscheck.reports.document import Block, Document, Heading, Paragraph, Table


def _tolerances(outcomes: list[Outcome]) -> Table:
    used = {outcome.check.tolerance for outcome in outcomes if outcome.check}
    rows = [
        [name, f"{tolerance.value:g}", tolerance.unit, tolerance.reason]
        for name, tolerance in TOLERANCES.items()
        if name in used
    ]
    caption = (
        "A relative difference is measured against R's value, or its standard error if that is "
        "larger."
    )
    return Table(caption, ("Name", "Tolerance", "Unit", "Reason"), rows, keys=4, prose=True)


def _versions(outcomes: list[Outcome]) -> Table:
    ours = {"pymed": pymed.__version__, "Python": platform.python_version()}
    ours |= {name: metadata.version(name) for name in ("numpy", "scipy", "pandas")}
    theirs = {
        (f"{outcome.oracle} oracle", name, version)
        for outcome in outcomes
        for name, version in outcome.versions.items()
    }
    rows = [("this run", name, version) for name, version in ours.items()] + sorted(theirs)
    columns = ("Source", "Software", "Version")
    return Table("Software behind these numbers.", columns, rows, keys=3, grouped=1)


def document(outcomes: list[Outcome]) -> Document:
    blocks: list[Block] = [Paragraph(" ".join(overview.headline(outcomes)))]
    blocks += [Heading("Overview"), overview.by_reference(outcomes), overview.by_case(outcomes)]
    if effects := details.main_effects(outcomes):
        blocks += [Heading("Effects"), *effects]
    blocks.append(Heading("Details"))
    blocks.append(Paragraph("Each case, stage by stage. agreement.csv holds every number."))
    for outcome in sorted(outcomes, key=lambda outcome: outcome.verdict == AGREES):
        blocks += details.of_case(outcome)
    known = known_differences.mishandled_inputs(outcomes), known_differences.conventions(outcomes)
    if tables := [table for table in known if table.rows]:
        blocks += [Heading("Known differences"), *tables]
    blocks += [Heading("Tolerances"), _tolerances(outcomes)]
    blocks += [Heading("Versions"), _versions(outcomes)]
    return Document("Agreement of pymed with R", blocks)


def terminal_summary(outcomes: list[Outcome]) -> str:
    known, problems = [], []
    for outcome in outcomes:
        if outcome.known_difference:
            known.append(f"{outcome.name}: {outcome.known_difference_text}")
        problems += [f"{outcome.name}: {problem}" for problem in outcome.problems]
    parts = [plain_text.text_table(overview.by_case(outcomes))]
    for lines in (known, problems, overview.headline(outcomes)):
        if lines:
            parts.append("\n".join(map(plain_text.printable, lines)))
    return "\n\n".join(parts)


def write(outcomes: list[Outcome], table: pd.DataFrame, out: Path) -> None:
    files = formats.files_of(document(outcomes), out, "agreement")
    files[out / "agreement.csv"] = pymed.io.to_csv(table)
    files[out / "junit.xml"] = junit_xml(outcomes)
    write_files(files)
