"""Files that R saved. scripts/make_file_fixtures.R writes them."""

import gzip
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from support import fit

import pymed

SAVED = Path(__file__).parent / "saved_by_r"
TRIAL = {"x": [1, 2, 3, 4], "y": [0, 1, 0, 1]}
READABLE = {
    "plain": [1, None, 3, 4],
    "truth": [True, None, False, True],
    "counted": [1, 2, 3, 4],
    "spelled": ["1.5", "2", None, "1e+05"],
    "sorted": [1, 2, 3, 4],
    "long": [59, None, -1, 9007199254740993],
    "scaled": [-0.5, -0.5, -0.5, 1.5],
    "kept_na": ["b", "NA", "a", "b"],
    "graded": ["low", "high", None, "low"],
    "region": ["South", "North", None, "South"],
    "age": [40, None, None, 61],
    "sex": ["Man", "Woman", None, None],
    "foreign": ["Placebo", "Drug", "Drug", "Placebo"],
    "described": [1, 2, 3, 4],
    "as_is": [1, 2, 3, 4],
    "day": [0, 1, 2, 3],
    "town": ["Łódź", "Genève", None, 'a "b"? \\c'],
}


@pytest.mark.parametrize("name", ["classes", "classes_version_2", "classes_little_endian"])
def test_the_classes_of_column(name):
    found = pymed.read_data(SAVED / f"{name}.rds")
    cells = {key: [None if pd.isna(x) else x for x in found[key]] for key in READABLE}
    assert cells == READABLE
    assert list(found["kept_na"].cat.categories) == ["b", "a", "NA"]
    assert list(found["region"].cat.categories) == ["North", "South"]
    assert (found["graded"].cat.ordered, found["region"].cat.ordered) == (True, False)


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("unknown", "has the R class 'packed_bits'"),
        ("wide", "is a matrix"),
        ("listed", "is a list"),
        ("nested", "has the R class 'data.frame'"),
        ("imaginary", "holds neither"),
    ],
)
def test_another_class_is_refused_only_when_it_is_used(data, name, problem):
    data[name] = pymed.read_data(SAVED / "classes.rds")[name].iloc[data.index % 4].to_numpy()
    assert fit(data).rows_used == len(data)
    with pytest.raises(pymed.DataError, match=f"Column '{name}' {problem}"):
        fit(data, rest=f" + factor({name})")


@pytest.mark.parametrize("name", ["workspace", "workspace_ascii"])
def test_other_objects_beside_the_data_frame(name):
    assert pymed.read_data(SAVED / f"{name}.RData").to_dict("list") == TRIAL


def test_fitted_models_that_a_live_r_saved(tmp_path, r_with):
    r_with()
    script = (
        "d <- data.frame(x = 1:4, y = c(0, 1, 0, 1)); a <- glm(y ~ x, binomial, d); b <- mean;"
        "c <- as.environment('package:stats'); suppressWarnings(save.image('all.RData'))"
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    assert pymed.read_data(tmp_path / "all.RData").to_dict("list") == TRIAL


def test_a_list_of_data_frames():
    with pytest.raises(pymed.DataError, match="'first', 'second' with sheet="):
        pymed.read_data(SAVED / "list.rds")
    assert pymed.read_data(SAVED / "list.rds", sheet="first").to_dict("list") == TRIAL


def test_text_in_a_code_page_that_the_file_does_not_name():
    towns = ["Москва", "Новосибирск", "Казань"]
    with pytest.warns(pymed.PymedWarning, match="read as cp1251"):
        assert pymed.read_data(SAVED / "code_page.rds")["town"].tolist() == towns
    assert pymed.read_data(SAVED / "code_page.rds", encoding="cp1251")["town"].tolist() == towns


def test_a_file_that_is_cut_short_anywhere_is_called_damaged(tmp_path):
    content = gzip.decompress((SAVED / "classes.rds").read_bytes())
    for end in range(0, len(content), 97):
        (tmp_path / "cut.rds").write_bytes(content[:end])
        with pytest.raises(pymed.DataError, match="damaged"):
            pymed.read_data(tmp_path / "cut.rds")


def test_a_frame_without_rows_is_not_called_damaged_and_imputed_values_are_read(tmp_path, r_with):
    r_with()
    script = (
        "d <- data.frame(x = 1:2); saveRDS(d[0, , drop = FALSE], 'none.rds');"
        "d$x <- structure(c(4, 5), imputed = 2L, class = 'impute'); saveRDS(d, 'filled.rds')"
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    with pytest.raises(pymed.DataError, match="has no rows"):
        pymed.read_data(tmp_path / "none.rds")
    assert pymed.read_data(tmp_path / "filled.rds")["x"].tolist() == [4, 5]
