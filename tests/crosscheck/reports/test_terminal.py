"""What the commands show on a terminal: help and progress."""

import re

import pytest
from typer.testing import CliRunner

from crosscheck.commands import main
from crosscheck.common.progress import mixed, status
from pymed.commands import main as pymed_main

PAGES = [
    (program.app, words)
    for program in (main, pymed_main)
    for words in ([], *([command.__name__] for command in program.COMMANDS))
]


@pytest.mark.parametrize(("app", "words"), PAGES)
def test_help_shows_no_python_type(app, words):
    done = CliRunner().invoke(app, [*words, "--help"])
    assert done.exit_code == 0
    assert re.findall(r"<(?:bool|list|str|int|float|path).*?>", done.output) == []


def test_the_time_left_leaves_out_the_start_and_waits_for_enough_work():
    finishes = [300.0 + 6 * item for item in range(40)]
    assert status(finishes[:15], 100) == "15 of 100"
    assert status(finishes, 100) == "40 of 100, about 6 min left"


def test_slow_items_that_come_together_are_spread_out():
    names = [f"{kind}-{number}" for kind in ("fast", "slow") for number in range(100)]
    assert sorted(mixed(names)) == sorted(names)
    assert 15 <= sum(name.startswith("slow") for name in mixed(names)[:50]) <= 35
