"""Text becomes levels in R's order, and a mistyped level does not pass in silence."""

import random
import subprocess

import numpy as np
import pytest
from support import fit

import pymed
from pymed import rcompat
from pymed.data.spelling import in_order_of_r


# Each list is levels(factor(x)) in R, with English collation.
@pytest.mark.parametrize(
    "levels",
    [
        ["≤5 years", "10+ years", "5-10 years"],
        ["Agder", "Oslo", "Østfold", "Troms"],
        ["£20k", "none", "under 20k"],
        ["Kraków", "Łódź", "Lublin"],
    ],
)
def test_text_levels_are_in_the_order_of_r(data, levels):
    data["group"] = np.resize(levels[::-1], len(data))
    names = rcompat.lm("y ~ group", data).coefficients.index
    assert list(names) == ["(Intercept)", *(f"group{level}" for level in levels[1:])]


def test_random_text_sorts_as_in_a_live_r(tmp_path, r_with):
    r_with()
    plain = "".join(map(chr, range(32, 127)))
    wide = "aAeEoOsSzZ019 -<≤≥±×–—’£€¥°µ½²éÉèøØåæœßłŁžçñıİþðαΩжЖёあア男女한ａ１"
    chance = random.Random(1)
    for letters in (plain, "aAbB -_1", wide):
        texts = {"".join(chance.choices(letters, k=chance.randint(1, 4))) for _ in range(1500)}
        (tmp_path / "texts").write_text("\n".join(sorted(texts)) + "\n", "utf-8")
        script = (
            "if (!capabilities('ICU')) quit(status = 3); Sys.setlocale('LC_ALL', 'C.UTF-8');"
            "icuSetCollate(locale = 'en_US'); x <- readLines('texts', encoding = 'UTF-8');"
            "writeLines(levels(factor(x)), 'levels', useBytes = TRUE)"
        )
        if subprocess.run(["Rscript", "-e", script], cwd=tmp_path).returncode == 3:
            pytest.skip("needs an R with ICU")
        assert in_order_of_r(sorted(texts)) == (tmp_path / "levels").read_text("utf-8").splitlines()


def with_level(data, odd, usual=("white", "non-white")):
    return data.assign(race=[odd, *np.resize(usual, len(data) - 1).tolist()])


@pytest.mark.parametrize(
    "odd",
    ["White", "white.", "ｗｈｉｔｅ", "white,", "'white'", "whi\u200bte", "non white", "non–white"],
)
def test_a_level_typed_in_another_way_is_refused_as_text_and_told_as_a_category(data, odd):
    data = with_level(data, odd)
    with pytest.raises(pymed.DataError, match="'race' has .* Make them one"):
        fit(data, "y", rest=" + race")
    with pytest.warns(pymed.PymedWarning, match="'race' has the levels .* mistyped"):
        fit(data.astype({"race": "category"}), "y", rest=" + race")
    assert fit(data, "y", rest=" + factor(race)").rows_used == len(data)


@pytest.mark.parametrize("odd", ["whte", "whiite", "whtie", "whute"])
def test_a_rare_level_one_letter_from_a_common_one_is_told(data, odd):
    with pytest.warns(pymed.PymedWarning, match=f"'white', '{odd}'"):
        fit(with_level(data, odd), "y", rest=" + race")


@pytest.mark.parametrize(
    "levels",
    [
        ["A", "A+", "A-", "A*"],
        ["under 1.5", "under 15"],
        ["aged 1-5", "aged 15"],
        ["site C", "site A", "site B"],
        ["wave3", "wave1", "wave2"],
        ["male", "female", "other"],
    ],
)
def test_levels_that_differ_on_purpose_pass(data, levels):
    result = fit(with_level(data, levels[0], levels[1:]), "y", rest=" + race")
    assert result.coefficients()["term"].str.startswith("race").sum() == 2 * (len(levels) - 1)
