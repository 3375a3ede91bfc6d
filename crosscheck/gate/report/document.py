"""The agreement report: overview, details, known differences and versions."""

import math
import platform
from collections import Counter
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

import pymed
from crosscheck.common.files import write_files
from crosscheck.gate.differences import Row
from crosscheck.gate.outcome import AGREES, COULD_NOT_RUN, DISAGREES, Outcome
from crosscheck.references.tolerances import TOLERANCES
from crosscheck.reports import formats
from crosscheck.reports.document import (
    Block,
    Document,
    Heading,
    Paragraph,
    Table,
    fixed,
    significant,
    small,
)

_COMPARED = ("pymed", "R", "Difference", "Digits", "Tolerance", "Verdict")
_MAIN_EFFECTS = (
    "pnde",
    "tnie",
    "te",
    "z0",
    "d1",
    "tau",
    "pure direct",
    "total indirect",
    "natural direct",
    "natural indirect",
    "total",
)


def headline(outcomes: list[Outcome]) -> list[str]:
    verdicts, oracles = Counter(o.verdict for o in outcomes), Counter(o.oracle for o in outcomes)
    line = (
        f"{verdicts[AGREES]} of {len(outcomes)} cases agree with R, on "
        f"{sum(len(o.rows) for o in outcomes):,} numbers"
    )
    line += "".join(
        f"; {verdicts[v]} {text}"
        for v, text in ((DISAGREES, "disagree"), (COULD_NOT_RUN, COULD_NOT_RUN))
        if verdicts[v]
    )
    lines = [
        f"{line}.",
        f"Live R answered {oracles['live']}, and {oracles['golden']} were replayed from golden "
        "outputs.",
    ]
    references = [o.check.reference for o in outcomes if o.check]
    ours = sum(reference.is_ours for reference in references)
    lines.append(
        f"In {len(references) - ours} the reference is a package that others wrote, and in {ours} "
        "it is an R script by pymed's authors."
    )
    reasons = Counter(o.replayed_because for o in outcomes if o.replayed_because)
    return lines + [
        f"{count} could not use live R, because {reason}." for reason, count in reasons.items()
    ]


def _tolerance(outcome: Outcome) -> str:
    if outcome.check is None:
        return ""
    tolerance = TOLERANCES[outcome.check.tolerance]
    suffix = " MCE" * (tolerance.unit == "monte carlo errors")
    return (
        f"{tolerance.value:g}{suffix}" if tolerance.value > 1 else f"{tolerance.value:.0e}{suffix}"
    )


def _label(outcome: Outcome) -> str:
    return outcome.check.reference.label if outcome.check else ""


def _worst(rows: list[Row]) -> float:
    return max((row.error for row in rows if not math.isnan(row.error)), default=math.nan)


def _verdict_table(
    caption: str, columns: tuple[str, ...], rows: list[list[str]], **layout: int
) -> Table:
    flagged = frozenset(
        (index, len(row) - 1) for index, row in enumerate(rows) if row[-1] != AGREES
    )
    return Table(caption, columns, rows, flagged=flagged, **layout)  # type: ignore[arg-type]


def _by_reference(outcomes: list[Outcome]) -> Table:
    groups: dict[tuple[str, str, str], list[Outcome]] = {}
    for o in outcomes:
        groups.setdefault((_label(o), _tolerance(o), o.oracle), []).append(o)
    rows = []
    for (label, tolerance, oracle), group in sorted(groups.items()):
        numbers = [row for o in group for row in o.rows]
        verdicts = {o.verdict for o in group}
        verdict = next(v for v in (DISAGREES, COULD_NOT_RUN, AGREES) if v in verdicts)
        counts = [str(len(group)), f"{len(numbers):,}"]
        rows.append([label, oracle, *counts, small(_worst(numbers)), tolerance, verdict])
    columns = ("Reference", "Oracle", "Cases", "Numbers", "Largest error", "Tolerance", "Verdict")
    return _verdict_table("By reference and tolerance.", columns, rows, keys=2, grouped=1)


def _overview(outcomes: list[Outcome]) -> Table:
    rows = [
        [
            o.name,
            _label(o).partition(",")[0],
            o.oracle,
            str(len(o.rows)),
            small(_worst(o.rows)),
            _tolerance(o),
            small(o.drift),
            o.verdict,
        ]
        for o in outcomes
    ]
    caption = (
        "Every case. The error is the largest difference, in the tolerance's unit. Drift is that "
        "of live R from its golden output."
    )
    return _verdict_table(
        caption,
        ("Case", "Reference", "Oracle", "Numbers", "Error", "Tolerance", "Drift", "Verdict"),
        rows,
        keys=3,
    )


def _compared(row: Row, outcome: Outcome) -> list[str]:
    numbers = [significant(row.ours, 8), significant(row.theirs, 8), small(row.ours - row.theirs)]
    return [*numbers, fixed(row.digits, 1), _tolerance(outcome), row.verdict]


def _by_method(outcomes: list[Outcome]) -> list[Block]:
    """For each data set, the direct, indirect and total effect by each method."""
    tables: dict[str, list[list[str]]] = {}
    for outcome in outcomes:
        if outcome.case is None or outcome.case.known_fault:
            continue
        main: dict[str, Row] = {}
        for row in outcome.rows:
            effect = row.name.split(" | ")[0]
            if (
                row.stage == "effects"
                and effect.removesuffix(" effect") in _MAIN_EFFECTS
                and "rho =" not in row.name
            ):
                main.setdefault(effect, row)
        for row in main.values():
            cells = [
                outcome.name,
                outcome.oracle,
                row.name.replace(" | ", ", "),
                *_compared(row, outcome),
            ]
            tables.setdefault(outcome.case.data_path.name, []).append(cells)
    columns = ("Method", "Oracle", "Effect", *_COMPARED)
    return [
        _verdict_table(f"Effects by method on {data}.", columns, rows, keys=3, grouped=2)
        for data, rows in tables.items()
    ]


def _details(outcome: Outcome) -> list[Block]:
    title = outcome.case.title if outcome.case else ""
    stages: dict[str, list[Row]] = {}
    for row in outcome.rows:
        stages.setdefault(row.stage, []).append(row)
    # Failures first and in full; of what agrees, each stage's worst row.
    shown = outcome.failures[:40] or [
        max(rows, key=lambda row: row.error) for rows in stages.values()
    ]
    rows = [
        [
            row.stage,
            str(len(stages[row.stage])),
            row.name.replace(" | ", ", "),
            *_compared(row, outcome),
        ]
        for row in shown
    ]
    caption = (
        f"{outcome.name}: {title.rstrip('.')}. Reference: {_label(outcome)}; oracle: "
        f"{outcome.oracle}."
    )
    columns = ("Stage", "Numbers", "Failing row" if outcome.failures else "Worst row", *_COMPARED)
    blocks: list[Block] = [
        Paragraph(f"{outcome.name}: {text}") for text in (*outcome.errors, *outcome.disagreements)
    ]
    return blocks + [
        _verdict_table(caption, columns, rows, keys=3, folded=outcome.verdict == AGREES)
    ] * bool(rows)


def _known_differences(outcomes: list[Outcome]) -> list[Block]:
    rows = []
    for outcome in outcomes:
        known = outcome.case.known_fault if outcome.case else None
        evidence = [
            (name, value)
            for (stage, name), value in outcome.r_values.items()
            if stage == "evidence"
        ]
        if known and evidence:
            name, value = evidence[0]
            right = next(
                (r.ours for r in outcome.rows if (r.stage, r.name) == ("effects", known.row)),
                math.nan,
            )
            observed = f"{name} {significant(value)}" if name == "R gives" else name
            rows.append(
                [
                    known.input,
                    f"{observed} ({outcome.oracle})",
                    significant(right),
                    known.reason,
                ]
            )
    caption = (
        "Input that R's packages mishandle. The number is an indirect effect under treatment, and "
        "pymed's is checked against R's own fits, integrated in R."
    )
    table = Table(caption, ("Input", "Evidence", "pymed", "Reason"), rows, keys=4, prose=True)
    tables = [each for each in (table, _conventions(outcomes)) if each.rows]
    return [Heading("Known differences"), *tables] if tables else []


def _conventions(outcomes: list[Outcome]) -> Table:
    rows = []
    for outcome in outcomes:
        if known := outcome.known_difference:
            number = f"{known.stage}, {known.name.replace(' | ', ', ')}"
            values = [significant(known.as_r), significant(known.ours)]
            rows.append([outcome.name, number, *values, known.reason])
    caption = (
        "Cases in which R follows a convention that gives a wrong number. pymed was compared with "
        "R under that convention. Its own answer differs most in the number shown."
    )
    columns = ("Case", "Number", "As in R", "pymed", "Reason")
    return Table(caption, columns, rows, keys=5, prose=True)


def _versions(outcomes: list[Outcome]) -> Table:
    ours = {"pymed": pymed.__version__, "Python": platform.python_version()}
    ours |= {name: metadata.version(name) for name in ("numpy", "scipy", "pandas")}
    theirs = sorted(
        {(o.oracle, name, version) for o in outcomes for name, version in o.versions.items()}
    )
    rows = [["this run", *pair] for pair in ours.items()] + [
        [f"{oracle} oracle", *rest] for oracle, *rest in theirs
    ]
    return Table(
        "Software behind these numbers.", ("Source", "Software", "Version"), rows, keys=3, grouped=1
    )


def document(outcomes: list[Outcome]) -> Document:
    used = {o.check.tolerance for o in outcomes if o.check}
    tolerances = [
        [name, f"{t.value:g}", t.unit, t.reason] for name, t in TOLERANCES.items() if name in used
    ]
    caption = (
        "A relative difference is measured against R's value, or its standard error if that is "
        "larger."
    )
    blocks: list[Block] = [
        Paragraph(" ".join(headline(outcomes))),
        Heading("Overview"),
        _by_reference(outcomes),
        _overview(outcomes),
    ]
    blocks += [Heading("Effects"), *by_method] if (by_method := _by_method(outcomes)) else []
    blocks += [
        Heading("Details"),
        Paragraph("Each case, stage by stage. agreement.csv holds every number."),
    ]
    blocks += [
        block for o in sorted(outcomes, key=lambda o: o.verdict == AGREES) for block in _details(o)
    ]
    blocks += [*_known_differences(outcomes), Heading("Tolerances")]
    blocks += [
        Table(caption, ("Name", "Tolerance", "Unit", "Reason"), tolerances, keys=4, prose=True)
    ]
    return Document(
        "Agreement of pymed with R", [*blocks, Heading("Versions"), _versions(outcomes)]
    )


def terminal_summary(outcomes: list[Outcome]) -> str:
    problems = [formats.printable(f"{o.name}: {text}") for o in outcomes for text in o.problems]
    known = [f"{o.name}: {o.known_difference_text}" for o in outcomes if o.known_difference]
    parts = [
        formats.text_table(_overview(outcomes)),
        "\n".join(map(formats.printable, known)),
        "\n".join(problems),
        "\n".join(headline(outcomes)),
    ]
    return "\n\n".join(part for part in parts if part)


def junit(outcomes: list[Outcome]) -> str:
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    counts = {
        "tests": len(outcomes),
        "failures": verdicts[DISAGREES],
        "errors": verdicts[COULD_NOT_RUN],
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {key: str(n) for key, n in counts.items()}, name="crosscheck"
    )
    for outcome in outcomes:
        name, seconds = formats.printable(outcome.name), f"{outcome.seconds:.3f}"
        case = ElementTree.SubElement(
            suite, "testcase", name=name, classname=f"crosscheck.{outcome.oracle}", time=seconds
        )
        if outcome.verdict != AGREES:
            lines = [formats.printable(text) for text in outcome.problems]
            tag = "failure" if outcome.verdict == DISAGREES else "error"
            ElementTree.SubElement(case, tag, message=next(iter(lines), "")).text = "\n".join(lines)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=False) + "\n"


def write(outcomes: list[Outcome], table: pd.DataFrame, out: Path) -> None:
    files = formats.files_of(document(outcomes), out, "agreement")
    write_files(
        files | {out / "agreement.csv": pymed.io.to_csv(table), out / "junit.xml": junit(outcomes)}
    )
