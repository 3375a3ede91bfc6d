"""The summary names the event, and labels that point the other way get a warning."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, fit, natural, odds

from pymed import PymedWarning

ANALYSES = [fit, natural, lambda data, **options: odds(data, outcome="yb ~ a + c", **options)]


def labelled(column, present, absent):
    """As a survey codes it: 1 for the first label and 2 for the second."""
    return pd.Categorical.from_codes(1 - column, [present, absent])


@pytest.mark.parametrize("analysis", ANALYSES)
def test_yes_before_no_in_the_outcome(data, analysis):
    survey = data.assign(yb=labelled(data["yb"], "Yes", "No"))
    with pytest.warns(PymedWarning, match="The event is yb = 'No'.* pass event='Yes'"):
        assert "yb: 'No', with 'Yes' as the reference" in analysis(survey).summary()
    named = analysis(survey, event="Yes")
    assert "yb: 'Yes', with 'No' as the reference" in named.summary()
    assert_same(named, analysis(data), rtol=1e-6)
    assert analysis(survey, event="No").notes == analysis(data).notes


@pytest.mark.parametrize(
    "labels",
    [
        ("1. Yes", "2. No"),
        ("Yes, diagnosed", "No, never"),
        ("Ja", "Nein"),
        ("case", "control"),
        ("Dead", "Alive"),
        ("Depressed", "Not depressed"),
        ("Smoker", "Non-smoker"),
    ],
)
def test_other_wordings_warn_in_one_order_only(data, labels):
    with pytest.warns(PymedWarning, match="The event is"):
        fit(data.assign(yb=labelled(data["yb"], *labels)))
    assert not fit(data.assign(yb=labelled(data["yb"], *labels[::-1]))).notes


def test_yes_before_no_in_the_exposure(data):
    survey = data.assign(a=labelled(data["a"], "Exposed", "Unexposed"))
    with pytest.warns(PymedWarning, match="level of a is 'Exposed'.* pass control='Unexposed'"):
        fit(survey)
    assert_same(fit(survey, control="Unexposed"), fit(data), rtol=1e-6)


def test_the_summary_names_a_numeric_event_and_a_status(data):
    assert "yb: 2, with 1 as the reference" in fit(data.assign(yb=data["yb"] + 1)).summary()
    assert "Event " not in fit(data, "y").summary()
    data["status"] = np.where(data["yb"], "dead", "alive")
    summary = fit(data, "Surv(yg, status)", event="dead").summary()
    assert "status: 'dead', with 'alive' as censored" in summary
