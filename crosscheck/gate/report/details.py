"""The numbers themselves: the main effects of every case, and each case stage by stage."""

from collections import defaultdict

from crosscheck.cases.values import first_part
from crosscheck.gate.differences import Row
from crosscheck.gate.outcome import AGREES, Outcome
from crosscheck.gate.report import cells
from crosscheck.reports.document import Block, Paragraph, Table

# The direct, indirect and total effect, under the names of pymed, mediation and medflex.
_MAIN_EFFECTS = (
    ("pnde", "z0", "pure direct effect", "natural direct effect"),
    ("tnie", "d1", "total indirect effect", "natural indirect effect"),
    ("te", "tau", "total effect"),
)
_MOST_FAILURES_SHOWN = 40


def _main_rows(outcome: Outcome) -> list[Row]:
    """Each main effect on its first scale. A sensitivity analysis has none."""
    effects = [row for row in outcome.rows if row.stage == "effects" and "rho =" not in row.name]
    main = []
    for names in _MAIN_EFFECTS:
        main += [row for row in effects if first_part(row.name) in names][:1]
    return main


def main_effects(outcomes: list[Outcome]) -> list[Table]:
    """A table for each data set, with the effects by each method."""
    by_data: dict[str, list[list[str]]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.case is None or outcome.case.known_fault:
            continue
        for row in _main_rows(outcome):
            keys = [outcome.name, outcome.oracle, cells.number_name(row.name)]
            by_data[outcome.case.data_path.name].append(keys + cells.compared(row, outcome))
    columns = ("Method", "Oracle", "Effect", *cells.COMPARED_COLUMNS)
    return [
        Table(
            f"Effects by method on {data}.",
            columns,
            rows,
            keys=3,
            grouped=2,
            flagged=cells.failing_verdicts(rows),
        )
        for data, rows in by_data.items()
    ]


def of_case(outcome: Outcome) -> list[Block]:
    """The rows that fail, or if none does, each stage's worst row."""
    problems = (*outcome.errors, *outcome.disagreements)
    blocks: list[Block] = [Paragraph(f"{outcome.name}: {problem}") for problem in problems]
    if outcome.case is None or not outcome.rows:
        return blocks
    stages: dict[str, list[Row]] = defaultdict(list)
    for row in outcome.rows:
        stages[row.stage].append(row)
    shown = outcome.failures[:_MOST_FAILURES_SHOWN]
    if not shown:
        shown = [max(rows, key=lambda row: row.error) for rows in stages.values()]
    rows = []
    for row in shown:
        keys = [row.stage, str(len(stages[row.stage])), cells.number_name(row.name)]
        rows.append(keys + cells.compared(row, outcome))
    caption = (
        f"{outcome.name}: {outcome.case.title.rstrip('.')}. Reference: "
        f"{cells.reference_of(outcome)}; oracle: {outcome.oracle}."
    )
    which = "Failing row" if outcome.failures else "Worst row"
    columns = ("Stage", "Numbers", which, *cells.COMPARED_COLUMNS)
    flagged, is_folded = cells.failing_verdicts(rows), outcome.verdict == AGREES
    return [*blocks, Table(caption, columns, rows, keys=3, flagged=flagged, folded=is_folded)]
