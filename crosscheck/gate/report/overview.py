"""How many cases agree: in a sentence, by reference, and case by case."""

from collections import Counter, defaultdict

from crosscheck.gate.outcome import AGREES, COULD_NOT_RUN, DISAGREES, Outcome
from crosscheck.gate.report import cells
from crosscheck.reports.document import Table, small


def headline(outcomes: list[Outcome]) -> list[str]:
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    oracles = Counter(outcome.oracle for outcome in outcomes)
    numbers = sum(len(outcome.rows) for outcome in outcomes)
    tally = f"{verdicts[AGREES]} of {len(outcomes)} cases agree with R, on {numbers:,} numbers"
    if verdicts[DISAGREES]:
        tally += f"; {verdicts[DISAGREES]} disagree"
    if verdicts[COULD_NOT_RUN]:
        tally += f"; {verdicts[COULD_NOT_RUN]} could not run"
    is_ours = Counter(outcome.check.reference.is_ours for outcome in outcomes if outcome.check)
    reasons = Counter(outcome.replayed_because for outcome in outcomes if outcome.replayed_because)
    return [
        f"{tally}.",
        f"Live R answered {oracles['live']}, and {oracles['golden']} were replayed from golden "
        "outputs.",
        f"In {is_ours[False]} the reference is a package that others wrote, and in {is_ours[True]} "
        "it is an R script by pymed's authors.",
        *(f"{count} could not use live R, because {reason}." for reason, count in reasons.items()),
    ]


def by_reference(outcomes: list[Outcome]) -> Table:
    groups: dict[tuple[str, str, str], list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        key = cells.reference_of(outcome), cells.tolerance_of(outcome), outcome.oracle
        groups[key].append(outcome)
    rows = []
    for (reference, tolerance, oracle), group in sorted(groups.items()):
        numbers = [row for outcome in group for row in outcome.rows]
        verdicts = {outcome.verdict for outcome in group}
        worst = min(verdicts, key=[DISAGREES, COULD_NOT_RUN, AGREES].index)
        counts = [str(len(group)), f"{len(numbers):,}"]
        rows.append([reference, oracle, *counts, cells.largest_error(numbers), tolerance, worst])
    columns = ("Reference", "Oracle", "Cases", "Numbers", "Largest error", "Tolerance", "Verdict")
    flagged = cells.failing_verdicts(rows)
    return Table("By reference and tolerance.", columns, rows, keys=2, grouped=1, flagged=flagged)


def by_case(outcomes: list[Outcome]) -> Table:
    rows = [
        [
            outcome.name,
            cells.reference_of(outcome).partition(",")[0],
            outcome.oracle,
            str(len(outcome.rows)),
            cells.largest_error(outcome.rows),
            cells.tolerance_of(outcome),
            small(outcome.drift),
            outcome.verdict,
        ]
        for outcome in outcomes
    ]
    caption = (
        "Every case. The error is the largest difference, in the tolerance's unit. Drift is that "
        "of live R from its golden output."
    )
    columns = ("Case", "Reference", "Oracle", "Numbers", "Error", "Tolerance", "Drift", "Verdict")
    return Table(caption, columns, rows, keys=3, flagged=cells.failing_verdicts(rows))
