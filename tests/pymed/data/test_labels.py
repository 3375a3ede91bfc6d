"""Labels, codes for missing and odd columns in the files of Stata, SPSS, SAS and Parquet."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet
from support import assert_same, fit

import pymed


@pytest.fixture(params=["sav", "dta"])
def saved(request, tmp_path):
    def save(values, labels):
        path = tmp_path / f"a.{request.param}"
        write = getattr(pyreadstat, f"write_{request.param}")
        write(pd.DataFrame({"x": values}), str(path), variable_value_labels={"x": labels})
        return path

    return save


@pytest.mark.parametrize("code", [-99, "-99", "Refused", {"x": [-99.0]}])
def test_na_values_finds_a_labelled_code_or_its_label(saved, code):
    labels = {-99: "Refused", 1: "North", 2: "South"}
    found = pymed.read_data(saved([2, -99, 1], labels), na_values=code)["x"]
    assert list(found.cat.categories) == ["North", "South"]
    assert found.cat.codes.tolist() == [1, -1, 0]
    found = pymed.read_data(saved([40, -99, 61], {-99: "Refused"}), na_values=code)["x"]
    np.testing.assert_array_equal(found, [40, np.nan, 61])


@pytest.mark.parametrize(
    ("values", "labels", "named"),
    [
        ([40, 99, 100], {99: "Refused"}, r"99 \(Refused\)"),
        ([40, 999, 61], {999: "odmowa"}, r"999 \(odmowa\)"),
        ([0, -1, 5], {-1: "trifft nicht zu"}, "-1"),
        ([1, 3, 5, 9], {1: "low", 5: "high", 9: "NS/NC"}, r": 9 \(NS/NC\)"),
    ],
)
def test_a_labelled_code_that_is_not_declared_missing(saved, values, labels, named):
    with pytest.warns(pymed.PymedWarning, match=f"{named}.* in 'x'.*na_values="):
        assert pymed.read_data(saved(values, labels))["x"].tolist() == values


@pytest.mark.parametrize("ends", [(1, 9), (-3, 3), (0, 10)])
def test_the_labelled_ends_of_a_scale_are_no_codes(saved, ends):
    values = list(range(ends[0], ends[1] + 1))
    labels = dict(zip(ends, ["disagree", "agree"], strict=True))
    assert pymed.read_data(saved(values, labels))["x"].tolist() == values


@pytest.mark.parametrize(
    ("ending", "style"), [("dta", "%td"), ("sav", "DATE11"), ("xpt", "DATE9."), ("parquet", None)]
)
def test_an_impossible_date_blocks_only_its_own_column(tmp_path, data, ending, style):
    path, days = tmp_path / f"a.{ending}", np.arange(len(data), dtype=np.int32) + 22_000
    data = data[["a", "m", "yb", "c"]]
    if ending == "parquet":
        dates = {"born": days, "visit": np.append(days[1:], np.int32(99_999_999))}
        dates = {name: pa.array(values, pa.date32()) for name, values in dates.items()}
        parquet.write_table(pa.table(data.to_dict("list") | dates), path)
    else:
        write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
        dated = data.assign(born=days * 1.0, visit=np.append(days[1:], 9e17))
        write(dated, str(path), variable_format={"born": style, "visit": style})
    found = pymed.read_data(path)
    assert_same(fit(found), fit(data), rtol=1e-6)
    assert isinstance(found["born"][0], datetime.date)
    with pytest.raises(pymed.DataError, match="Column 'visit' holds a .* that cannot"):
        fit(found, rest=" + visit")


def test_a_column_of_lists_is_not_taken_for_categories(tmp_path, data):
    data.assign(choices=[[1], [1, 2]] * 250).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(pymed.DataError, match="'choices' holds lists"):
        fit(pymed.read_data(tmp_path / "a.parquet", na_values=-99), rest=" + choices")


def test_a_blank_label_is_no_label(saved):
    found = pymed.read_data(saved([1, 2, 3, 4], {1: "Low", 2: "", 3: " ", 4: "High"}))
    assert found["x"].tolist() == [1, 2, 3, 4]


def test_na_values_finds_a_code_that_was_stored_in_single_precision(tmp_path):
    frame = pd.DataFrame({"x": np.float32([27.5, 999.9])})
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    for name in ("a.dta", "a.parquet"):
        found = pymed.read_data(tmp_path / name, na_values=999.9)
        np.testing.assert_array_equal(found["x"], [27.5, np.nan])
