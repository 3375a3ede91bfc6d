"""One test for each case. It replays R's recorded numbers, so it needs no R.

To ask a live R where there is one, put r_script=HERE / "ours.R" in the place of the oracle.
"""

from pathlib import Path

from crosscheck.testing import case_tests

HERE = Path(__file__).parent

test_agreement_with_r = case_tests(
    HERE / "cases", candidate="ourpackage.effects:estimate", oracle="golden"
)
