"""Plant a seeded sample of faults in the numerical code, and count those that are caught.

    python scripts/planted_faults --count 150 --seed 1

Each fault goes into a copy of the project. It is caught if a shipped case or a test that is marked
`invariance` fails. If none does, the probes of checks.py say whether it changes a result.
"""

import argparse
import ast
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import coverage
from faults import Fault, sample_of_faults

ROOT = Path(__file__).resolve().parents[2]
CHECKS = "scripts/planted_faults/checks.py"
COPIED = (
    "pymed",
    "crosscheck",
    "golden",
    "r_scripts",
    "tests",
    "scripts",
    "docs",
    "README.md",
    "pyproject.toml",
)
CAUGHT, MISSED, HARMLESS = "caught", "missed", "changes no result"
REQUIRED_SHARE = 0.9
# A fault that makes a loop endless, or fills the memory, has been noticed.
SECONDS_FOR_ALL_TESTS = 600
MOST_BYTES = 6 * 2**30
TESTS_FAILED = 1


def copy_project(source: Path, target: Path) -> None:
    for name in COPIED:
        copy = shutil.copytree if (source / name).is_dir() else shutil.copy
        copy(source / name, target / name)


def run_pytest(project: Path, arguments: list[str], probes: Path, seconds: float | None) -> int:
    settings = {"PYTHONPATH": str(project), "PROBE_FOLDER": str(probes), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=line", *arguments]
    with (project / "pytest.log").open("w") as log:
        streams = {"stdout": log, "stderr": log, "start_new_session": True}
        process = subprocess.Popen(command, cwd=project, env=os.environ | settings, **streams)
        resource.prlimit(process.pid, resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return TESTS_FAILED
    output = (project / "pytest.log").read_text()
    # A test that pytest cannot find must not pass for one that caught the fault.
    if "ERROR: not found" in output and "ERROR collecting" not in output:
        raise SystemExit(output)
    return status


def statement_lines(source: str, line: int) -> range:
    """Coverage may credit any line of a statement that spans several."""
    statements = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.stmt)]
    around = [node for node in statements if node.lineno <= line <= (node.end_lineno or 0)]
    innermost = max(around, key=lambda node: node.lineno)
    return range(innermost.lineno, (innermost.end_lineno or line) + 1)


def runs_on_import(source: str, line: int) -> bool:
    """Whether the line is outside every function's body, as a constant or a default is."""
    functions = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    return not any(node.body[0].lineno <= line <= (node.end_lineno or 0) for node in functions)


class Baseline:
    """A run without a fault. It stores the probes' numbers, and which test runs which line."""

    def __init__(self, folder: Path) -> None:
        self.project, self.probes = folder / "project", folder / "probes"
        self.probes.mkdir()
        copy_project(ROOT, self.project)
        selection = ["tests", CHECKS, "-k", "invariance or checks.py", "-n", "auto"]
        tracing = ["--cov=pymed", "--cov-context=test", "--cov-report="]
        if run_pytest(self.project, selection + tracing, self.probes, None):
            log = (self.project / "pytest.log").read_text()
            raise SystemExit(f"{log}\nThe checks fail without any fault. Mend them first.")
        self.coverage = coverage.CoverageData(str(self.project / ".coverage"))
        self.coverage.read()

    def tests_that_reach(self, fault: Fault) -> list[str]:
        path = self.project / fault.path
        by_line = self.coverage.contexts_by_lineno(str(path.resolve()))
        source = path.read_text("utf-8")
        lines = statement_lines(source, fault.line)
        contexts = {context for line in lines for context in by_line.get(line, [])}
        # What runs on import may matter to any test that uses the file, though coverage credits
        # it to no test, or to the first that imports the file.
        if "" in contexts or runs_on_import(source, fault.line):
            contexts = {context for contexts in by_line.values() for context in contexts}
        return sorted({context.rpartition("|")[0] for context in contexts} - {""})


def verdict_on(fault: Fault, tests: list[str], baseline: Baseline) -> str:
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder)
        copy_project(baseline.project, project)
        path = project / fault.path
        shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
        path.write_text(fault.planted_in(path.read_text("utf-8")), "utf-8")
        for verdict, is_probe in ((CAUGHT, False), (MISSED, True)):
            chosen = [test for test in tests if ("test_probe" in test) == is_probe]
            if chosen and run_pytest(project, chosen, baseline.probes, SECONDS_FOR_ALL_TESTS):
                return verdict
    return HARMLESS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    faults = sample_of_faults(ROOT, options.count, options.seed)
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        baseline = Baseline(Path(folder))
        tests = [baseline.tests_that_reach(fault) for fault in faults]
        verdicts = pool.map(verdict_on, faults, tests, [baseline] * len(faults))
        for fault, verdict in zip(faults, verdicts, strict=True):
            tally[verdict] += 1
            line = fault.faulty_line((baseline.project / fault.path).read_text("utf-8"))
            print(f"{verdict:<17}  {fault.path}:{fault.line}  {line}", flush=True)
    changing = tally[CAUGHT] + tally[MISSED]
    print(f"{changing} of {len(faults)} faults change a result, and {tally[CAUGHT]} are caught.")
    return int(tally[CAUGHT] < REQUIRED_SHARE * changing)


if __name__ == "__main__":
    sys.exit(main())
