"""Imports, the wheel, and the manual."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tracemalloc
import zipfile

import pytest
from support import ROOT, command, fit

import pymed
from crosscheck.references.tolerances import TOLERANCES
from pymed.common import size_limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# There should be one formula parser, and one set of names for the effects.
SHARED_WITH_CROSSCHECK = (
    "pymed.formulas.expression",
    "pymed.formulas.formula",
    "pymed.results.names",
)


def test_import_pymed_loads_nothing_heavy():
    code = (
        "import sys, pymed, pymed.rcompat; print(*{'statsmodels', 'matplotlib', 'rpy2'} & "
        "set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.strip()
        == ""
    )


def test_crosscheck_uses_only_public_names():
    from pymed import rcompat

    public = {"pymed": {*pymed.__all__, "rcompat"}, "rcompat": set(rcompat.__all__)}
    for path in (ROOT / "crosscheck").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pymed"):
                if node.module in SHARED_WITH_CROSSCHECK:
                    continue
                assert (
                    node.module == "pymed" and {name.name for name in node.names} <= public["pymed"]
                ), path
            elif isinstance(node, ast.Import):
                assert not any(name.name.startswith("pymed.") for name in node.names), path
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in public:
                assert node.attr in public[node.value.id], path


def test_memory_does_not_grow_with_the_draws(data):
    def peak(draws):
        tracemalloc.start()
        fit(large, m="mb", inference=pymed.Bootstrap(draws=draws, seed=1, workers=1))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    large = data.loc[data.index.repeat(40)]
    peak(40)  # The first fit loads modules.
    assert peak(800) < 1.1 * peak(50) < 60e6


def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path, without_r):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {
            "pymed/py.typed",
            "crosscheck/py.typed",
            "crosscheck/_shipped/r_scripts/migration/observe.R",
        } <= set(wheel.namelist())
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    cases = tmp_path / "site" / "crosscheck" / "_shipped" / "golden" / "polr"
    (cases / "polr-design").rename(cases / "only-here")
    done = command("crosscheck", "run", "only-here", "medflex-weighting", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 were replayed" in done.stdout


@pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|console|toml)", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, capsys, request):
    """Python blocks share their names. A TOML block is saved to the file that its comment names.

    A console block's commands are run, and a text block must be in the output so far.
    """
    monkeypatch.chdir(tmp_path)
    names, output = {}, ""
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    ):
        if language == "python":
            exec(block, names)
            output += capsys.readouterr().out
        elif language == "toml":
            path = tmp_path / block.splitlines()[0].removeprefix("# ")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(block)
        elif language == "console":
            for line in block.replace("\\\n", " ").splitlines():
                if line.startswith("$ crosscheck record"):
                    request.getfixturevalue("r_with")("mediation", "sandwich")
                done = command(*shlex.split(line.removeprefix("$ ")))
                assert done.returncode == 0, done.stdout + done.stderr
                output += done.stdout
        elif language == "text":
            assert [line for line in block.splitlines() if line not in output] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_states_the_limits_and_tolerances():
    limits, gate, calibration = (
        (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        for name in ("limits", "ci-gate", "calibration")
    )
    assert [
        name
        for name, limit in vars(size_limits).items()
        if name.isupper() and f" {limit:,} " not in limits
    ] == []
    assert [name for name in TOLERANCES if f"`{name}`" not in gate + calibration] == []
