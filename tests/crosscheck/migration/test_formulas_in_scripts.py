"""migrate carries over the terms, contrasts and levels that people write."""

import re
import shutil
from pathlib import Path

import crosscheck

SCRIPT = Path(__file__).with_name("r_analyses") / "formulas.R"


def verdicts(summary):
    return dict(re.findall(r"(?m)^(\d+)-mediate .* (agrees|explained|disagrees)$", summary))


def test_each_kind_of_formula_gets_the_verdict_that_its_line_names(r_with, tmp_path):
    r_with("mediation")
    named = re.findall(r"(?m)^run\(.* # (\w+)$", SCRIPT.read_text("utf-8"))
    expected = {f"{place:02d}": own for place, own in enumerate(named, 1) if own != "refused"}
    migration = crosscheck.migrate(shutil.copy(SCRIPT, tmp_path), out=tmp_path / "out")
    assert verdicts(migration.summary()) == expected, migration.summary()
    assert "applies subset = 1:99 again" in migration.summary()
