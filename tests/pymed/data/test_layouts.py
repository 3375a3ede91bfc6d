"""Headers, decimal marks and digits in text files and workbooks."""

import csv

import numpy as np
import pandas as pd
import pytest

import pymed

NAMES = ["id", "age", "score", "sex"]
ROWS = [[f"R_{k}", 30 + k, k / 4, ("f", "m")[k % 2]] for k in range(8)]
TABLE = pd.DataFrame(ROWS, columns=NAMES).to_dict("list")
QUESTIONS = ["Response ID", "1. How old are you?", "All in all,\nhow well are you?", "Your sex"]
IMPORT_IDS = [f'{{"ImportId":"QID{k}"}}' for k in range(4)]


@pytest.fixture(params=["csv", "tsv", "xlsx"])
def saved(request, tmp_path):
    def save(rows):
        path = tmp_path / f"a.{request.param}"
        if request.param == "xlsx":
            pd.DataFrame(rows).to_excel(path, header=False, index=False)
            return path
        delimiter, encoding = (",", "utf-8") if request.param == "csv" else ("\t", "utf-16")
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
        return path

    return save


@pytest.mark.parametrize(
    "extra",
    [
        [QUESTIONS, IMPORT_IDS],
        [QUESTIONS],
        [["", "years", "points", ""]],
        [["", "-", "-", ""]],
        [["", "Open-Ended Response", "Open-Ended Response", "Response"]],
    ],
    ids=["Qualtrics", "questions", "units", "dashes", "SurveyMonkey"],
)
def test_more_headings_under_the_names_are_skipped_and_told(saved, extra):
    with pytest.warns(pymed.PymedWarning, match="more headings, such as .* skipped"):
        assert pymed.read_data(saved([NAMES, *extra, *ROWS])).to_dict("list") == TABLE


@pytest.mark.parametrize(
    "first",
    [["R_x", "refused", "don't know", ""], ["R_x", "<18", "3 pts", ""], ["R_x", "old", "bad", "f"]],
)
def test_a_first_respondent_with_odd_answers_is_kept(saved, first):
    assert len(pymed.read_data(saved([NAMES, first, *ROWS]))) == 1 + len(ROWS)


@pytest.mark.parametrize("blanks", [2, 3])
def test_blank_names_at_the_start_of_the_header(saved, blanks):
    index = [["north", k, f"p{k}"][:blanks] for k in range(len(ROWS))]
    rows = [[""] * blanks + NAMES, *(a + b for a, b in zip(index, ROWS, strict=True))]
    found = pymed.read_data(saved(rows))
    assert found[NAMES].to_dict("list") == TABLE
    assert list(found)[:blanks] == [f"column_{k + 1}" for k in range(blanks)]


def test_headings_of_groups_above_the_names_are_not_the_header(saved):
    rows = [["", "Baseline", "", "Other"], NAMES, *ROWS]
    assert pymed.read_data(saved(rows)).to_dict("list") == TABLE


@pytest.mark.parametrize("choices", [["1,2", "3", "2,3", "1"], ["2,1", "4", "1,4", "1,3"]])
@pytest.mark.parametrize("digits", ["8.060", "8.06"])
def test_multiple_choices_stay_text_and_harm_no_other_column(saved, choices, digits):
    rows = [["m", "devices", "x"], *([digits, cell, "0.5"] for cell in choices)]
    found = pymed.read_data(saved(rows))
    assert (found["m"].tolist(), found["devices"].tolist()) == ([8.06] * 4, choices)


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    return pymed.read_data(tmp_path / "a.csv", **options).to_dict("list")


def test_each_column_that_shows_its_mark_keeps_it(tmp_path):
    assert read(tmp_path, "a;b\n70,5;0.25\n81,2;1.5\n") == {"a": [70.5, 81.2], "b": [0.25, 1.5]}
    text = "a;b\n70,5;1,2\n81,2;2,3\n66,0;3\n"
    assert read(tmp_path, text)["b"] == ["1,2", "2,3", "3"]
    assert read(tmp_path, text, decimal=",")["b"] == [1.2, 2.3, 3]


@pytest.mark.parametrize(
    "text", ['a,m\n"70,5",8.060\n', "a\tm\n70,5\t8.060\n", "a;m\n1,2;8.060\n1,3;8.060\n"]
)
def test_a_comma_elsewhere_does_not_make_thousands(tmp_path, text):
    with pytest.raises(pymed.DataError, match="'m', '8.060' could have .* decimal="):
        read(tmp_path, text)


def test_thousands_in_a_file_of_semicolons_and_decimal_commas_are_told(tmp_path):
    with pytest.warns(pymed.PymedWarning, match="'pay' were read as thousands"):
        assert read(tmp_path, "a;pay\n70,5;1.250\n")["pay"] == [1250]


def test_full_width_digits_and_answers(saved):
    rows = [["x", "smoker"], ["１２．５", "ｙｅｓ"], ["－３", "no."], ["٤٢", "Yes"], ["ＮＡ", "no"]]
    found = pymed.read_data(saved(rows))
    np.testing.assert_array_equal(found["x"], [12.5, -3, 42, np.nan])
    assert found["smoker"].tolist() == ["yes", "no", "yes", "no"]


def test_points_and_commas_in_one_column_are_told_unless_a_cell_has_both(tmp_path):
    with pytest.warns(pymed.PymedWarning, match="'1.250' was read as 1250"):
        assert read(tmp_path, "a;pay\n1;1.250\n2;950,5\n")["pay"] == [1250, 950.5]
    assert read(tmp_path, "a;pay\n1;1.250\n2;950,5\n", decimal=",")["pay"] == [1250, 950.5]
    assert read(tmp_path, "a;pay\n1;1.250\n2;1.950,5\n")["pay"] == [1250, 1950.5]


@pytest.mark.parametrize("parts", [["Taste", "Smell", "Look"], [1, 2, 3]])
def test_the_parts_of_a_survey_monkey_question_are_not_a_respondent(saved, parts):
    answers = [[100 + k, "Good", "Bad", "Good"] for k in range(4)]
    with pytest.warns(pymed.PymedWarning, match="more headings"):
        found = pymed.read_data(saved([["Respondent ID", "Rate", "", ""], ["", *parts], *answers]))
    assert found.to_numpy().tolist() == answers


def test_the_questions_of_qualtrics_are_skipped_above_columns_of_text(saved):
    names = [["StartDate", "ResponseId", "Q1"], ["Start Date", "Response ID", "Do you smoke?"]]
    answers = [["today", f"R_{k}", "often"] for k in range(4)]
    with pytest.warns(pymed.PymedWarning, match="more headings"):
        assert pymed.read_data(saved([*names, *answers])).to_numpy().tolist() == answers


def test_a_first_respondent_is_known_by_an_identifier_like_the_others(saved):
    assert len(pymed.read_data(saved([NAMES, ["R_99", "unsure", "lost", ""], *ROWS]))) == 9


@pytest.mark.parametrize("names", [["", "", "", "y"], ["", "", "name", "town"]])
def test_blank_names_above_text_that_never_repeats(saved, names):
    rows = [[f"{letter}{k}" for letter in "abcd"] for k in range(5)]
    assert pymed.read_data(saved([names, *rows])).to_numpy().tolist() == rows


def test_a_title_in_a_later_cell_is_not_the_header(saved):
    rows = [["", "The study", "", ""], ["Wave 1", "", "", ""], NAMES, *ROWS]
    assert pymed.read_data(saved(rows)).to_dict("list") == TABLE


@pytest.mark.parametrize("words", [["Mean", "SD"], ["N", "Average", "Min", "Max"], ["Gesamt"]])
def test_rows_of_statistics_at_the_end_are_left_out(saved, words):
    rows = [NAMES, *ROWS, *([word, 33.5, 0.8, ""] for word in words)]
    with pytest.warns(pymed.PymedWarning, match="from line 10 on"):
        assert pymed.read_data(saved(rows)).to_dict("list") == TABLE


def test_a_last_respondent_called_max_is_kept(saved):
    assert len(pymed.read_data(saved([NAMES, *ROWS, ["Max", 33, 0.8, "m"]]))) == 9


def test_an_answer_in_another_column_does_not_hide_a_row_of_statistics(saved):
    rows = [[k, 30 + k, ("Average", "N")[k % 2]] for k in range(4)]
    footer = [["Average", 31.5, ""], ["N", 4, ""]]
    with pytest.warns(pymed.PymedWarning, match="from line 6 on"):
        assert len(pymed.read_data(saved([["id", "age", "answer"], *rows, *footer]))) == 4


def test_choices_that_look_like_halves_do_not_make_thousands(tmp_path):
    with pytest.raises(pymed.DataError, match="'m', '8.060' could have .* decimal="):
        read(tmp_path, "a;m\n1,5;8.060\n2;8.060\n2,5;8.060\n")
