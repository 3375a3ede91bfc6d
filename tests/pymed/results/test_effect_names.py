"""Summaries and plots name each effect in words, and lead with the three main ones."""

import re

import pytest
from support import ESTIMATORS, fit

import crosscheck
import pymed


@pytest.mark.parametrize("estimator", [*ESTIMATORS, lambda data: fit(data).four_way()])
def test_every_effect_has_words_beside_its_code(data, estimator):
    result = estimator(data)
    named = re.findall(r"^[A-Z][a-z ]+ \((\w+)\)", result.summary(), re.MULTILINE)
    assert sorted(named) == sorted(result.tidy()["effect"])


def test_the_main_effects_come_first_and_tidy_keeps_its_codes(data):
    result = fit(data)
    main = ["Direct (pnde)", "Indirect (tnie)", "Total (te)"]
    assert re.findall(r"^[A-Z][a-z ]+ \(\w+\)", result.summary(), re.MULTILINE)[:9] == main * 3
    assert [label.get_text() for label in result.plot().axes[0].get_yticklabels()][:3] == main
    assert list(result.tidy()["effect"][:5]) == ["pnde", "tnie", "tnde", "pnie", "te"]
    assert "Indirect (tnie)" in pymed.sensitivity.e_values(result).summary()


def test_the_agreement_report_names_the_effects_of_r_too(tmp_path):
    crosscheck.run(["mediation-ordinal-outcome", "exact-probit-probit"], oracle="golden").write(
        tmp_path
    )
    page = (tmp_path / "agreement.html").read_text("utf-8")
    assert "Indirect, treated (d1), category 1" in page
    assert "Indirect (tnie), difference" in page
