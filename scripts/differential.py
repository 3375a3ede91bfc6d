"""Put random analyses through the gate, against a live R with its default settings.

    python scripts/differential.py [COUNT] [FIRST_SEED]

It fails if any ends as a disagreement with no explanation, or if pymed cannot run one that R can.
An analysis at which R stops with an error has no answer to compare, so another takes its place.
"""

import itertools
import sys
import tempfile
from collections import Counter
from pathlib import Path

import tomli_w

from crosscheck.gate.checking import check_case
from crosscheck.gate.outcome import EXPLAINED, Outcome
from crosscheck.gate.sides import Sides
from crosscheck.oracles.live import LiveOracle

# The tests run this file by its path, from another folder.
sys.path.insert(0, str(Path(__file__).parent))
from random_cases import random_case  # noqa: E402


def outcome_of(seed: int, sides: Sides) -> Outcome:
    data, analysis, reference = random_case(seed)
    case = {"format": 1, "data": "data.parquet", "analysis": analysis, "reference": reference}
    with tempfile.TemporaryDirectory() as folder:
        data.to_parquet(Path(folder, "data.parquet"))
        path = Path(folder, "case.toml")
        path.write_text(tomli_w.dumps(case), "utf-8")
        return check_case(f"seed {seed}", path, "live", sides)


def r_stopped(outcome: Outcome) -> bool:
    return any(error.startswith("R failed") for error in outcome.errors)


def problem(seed: int, live: LiveOracle) -> str | None:
    """What is wrong with the first analysis from this seed on that R can run."""
    sides = Sides()
    sides.live = live
    outcomes = (outcome_of(own, sides) for own in range(seed, seed + 10))
    outcome = next(own for own in outcomes if not r_stopped(own))
    return None if outcome.passes(strict=False) else "\n".join(outcome.problems)


def main(count: int = 500, first: int = 0) -> int:
    verdicts, causes, stops, failed = Counter[str](), Counter[str](), Counter[str](), 0
    with Sides() as sides:
        for seed in itertools.count(first):
            if verdicts.total() == count:
                break
            outcome = outcome_of(seed, sides)
            if r_stopped(outcome):
                stops[outcome.errors[0].partition(" : ")[2][:70] or outcome.errors[0][:70]] += 1
                continue
            verdicts[outcome.verdict] += 1
            causes.update(outcome.explanation.causes if outcome.explanation else ())
            if not outcome.passes(strict=False):
                failed += 1
                lines = [*outcome.problems, str(random_case(seed)[1])]
                print(f"{outcome.name}:", *lines, sep="\n  ", flush=True)
    for title, counts in {"Verdicts": verdicts, f"Causes of the {EXPLAINED}": causes}.items():
        print(f"{title}:", ", ".join(f"{name} {number}" for name, number in counts.most_common()))
    for message, number in stops.most_common():
        print(f"R stopped in {number} more: {message}")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
