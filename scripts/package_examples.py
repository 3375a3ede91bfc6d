"""Migrate the examples and vignettes of the installed R packages, and count the verdicts.

Their text is taken from the installed packages, into a temporary folder unless --keep names one.
The exit status is 1 if too few of the calls that run in R are ported, or if one goes unlisted.
"""

import argparse
import contextlib
import io
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import crosscheck
from crosscheck.oracles.installation import find_rscript

LEAST_SHARE = 0.97
PASSING = ("agrees", "explained")
STOPS_IN_R = "stops in R"
# By the name of a call, its verdict and the reason.
Verdicts = dict[str, tuple[str, str]]


def case_verdicts(migration: crosscheck.Migration) -> Verdicts:
    if migration.agreement is None:
        return {}
    by_case = migration.agreement.tidy().groupby("case")["verdict"].agg(set)
    worst = {
        str(case): "disagrees" if own - set(PASSING) else max(own) for case, own in by_case.items()
    }
    return {case: (verdict, "") for case, verdict in worst.items()}


def migrated(script: Path) -> Verdicts:
    with contextlib.redirect_stderr(io.StringIO()) as log:
        migration = crosscheck.migrate(script, out=script.with_suffix(""), overwrite=True)
    script.with_suffix(".log").write_text(f"{log.getvalue()}\n{migration.summary()}\n")
    verdicts = case_verdicts(migration)
    for call, reason in migration.not_ported.items():
        verdicts[call] = STOPS_IN_R if "R stopped before" in reason else "not ported", reason
    for number, (kind, case) in enumerate(migration._parts, start=1):
        verdicts[f"part{number}-{kind}"] = verdicts[case]
    if migration.r_error:
        verdicts["the script"] = "unlisted", migration.r_error

    # The script counts its own calls, so one that migrate passes over shows as a gap here.
    counted = script.with_suffix(".calls")
    in_r = Counter(counted.read_text().split() if counted.exists() else ())
    listed = Counter(name.partition("-")[2] for name in verdicts)
    for kind, count in (in_r - listed).items():
        verdicts |= {f"{kind} {k + 1}": ("unlisted", "") for k in range(count)}
    # A fit by itself, such as polr, is no analysis call of these packages.
    return {name: own for name, own in verdicts.items() if not name.endswith("-polr")}


def extracted(folder: Path, packages: list[str], draws: int, only: str) -> list[Path]:
    rscript = find_rscript() or sys.exit("This needs R. See `crosscheck doctor`.")
    program = Path(__file__).with_suffix(".R")
    subprocess.run([rscript, str(program), str(folder), str(draws), *packages], check=True)
    return [script for script in sorted(folder.glob("*.R")) if only in script.stem]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", nargs="*", default=["mediation", "medflex"])
    parser.add_argument("--draws", type=int, default=10, help="the most draws of any call")
    parser.add_argument("--only", default="", help="a part of the name of a help page or vignette")
    parser.add_argument("--keep", type=Path, help="a folder for the scripts, logs and ports")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()

    counts = Counter[str]()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(options.workers) as pool:
        folder = options.keep or Path(scratch)
        scripts = extracted(folder.resolve(), options.packages, options.draws, options.only)
        for script, verdicts in zip(scripts, pool.map(migrated, scripts), strict=True):
            own = Counter(verdict for verdict, _ in verdicts.values())
            print(f"{script.stem}: {dict(own)}", flush=True)
            for name, (verdict, reason) in verdicts.items():
                if verdict not in PASSING:
                    print(f"    {name}: {verdict}. {reason}")
            counts += own

    ran, passed = counts.total() - counts[STOPS_IN_R], sum(counts[own] for own in PASSING)
    share = passed / max(ran, 1)
    print(f"\n{passed} of the {ran} calls that run in R ({share:.1%}) agree or are explained.")
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(share < LEAST_SHARE or counts["unlisted"] > 0)


if __name__ == "__main__":
    sys.exit(main())
