"""A large text file goes through pyarrow, and must read exactly as a small one does."""

import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymed
from pymed.data.files import blocks, delimited

ROWS = 900
_RANDOM = np.random.default_rng(1)
_NORMAL = _RANDOM.normal(size=ROWS).tolist()
COLUMNS = {
    "full": [repr(x) for x in _NORMAL],
    "tiny": [repr(x * 1e-30) for x in _NORMAL],
    "commas": [f"{x:.3f}".replace(".", ",") for x in _NORMAL],
    "thousandths": [f"{x + 8:.3f}" for x in _NORMAL],
    "whole": [str(k) for k in range(ROWS)],
    "long": [str(10**18 + k) for k in range(ROWS)],
    "id": [f"R_{k}" for k in range(ROWS)],
    "answer": _RANDOM.choice(["Yes", "no", ""], ROWS).tolist(),
    "choices": _RANDOM.choice(["1,2", "2,3", "3", "1"], ROWS).tolist(),
    "note": _RANDOM.choice(['a "b"', "two\nlines", "Köln; Süd", "NA"], ROWS).tolist(),
}
ODD_CELLS = [
    *("", " ", "NA", "n.a.", ".a", "-99", "refused", "inf", "infinity", "NAN", "1e400", "0x1A"),
    *("+3", " 4 ", "1.5", "1,5", "1,234", "1 234", "−2", "１２", "a\u00a0 b", "1_0", "5."),
]
ODD_LINES = ["", "  ", "{gaps}", "too short", '5"{gaps}1', '"open{gaps}', "1{gaps}{gaps}2"]


def outcome(path, **options):
    """The table and the warnings, or the error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = pymed.read_data(path, **options)
        except pymed.DataError as error:
            return None, str(error)
    return found, {str(warning.message) for warning in caught}


@settings(max_examples=40)
@given(
    names=st.lists(st.sampled_from(list(COLUMNS)), min_size=3, max_size=4, unique=True),
    odd_cells=st.lists(st.tuples(st.integers(0, 3 * ROWS - 1), st.sampled_from(ODD_CELLS))),
    odd_line=st.none() | st.tuples(st.integers(610, ROWS), st.sampled_from(ODD_LINES)),
    separator=st.sampled_from(",;\t "),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    layout=st.sampled_from(["plain", "total", "note", "row names", "padded"]),
    codes=st.sampled_from([(), [-99, "refused"]]),
)
def test_both_readers_agree(
    tmp_path_factory,
    names,
    odd_cells,
    odd_line,
    separator,
    ending,
    quoting,
    encoding,
    layout,
    codes,
):
    rows = [names, *map(list, zip(*(COLUMNS[name] for name in names), strict=True))]
    for place, cell in odd_cells:
        rows[ROWS - place // 3][place % 3] = cell
    if layout == "row names":
        rows[1:] = [[f"r{k}", *row] for k, row in enumerate(rows[1:])]
    rows = [[*row, ""] for row in rows] if layout == "padded" else rows
    blank = [""] * len(rows[-1])
    rows += {"total": [["Total", *blank[1:]], *[blank] * 99], "note": [["Source"]]}.get(layout, [])
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    for number, row in enumerate(rows):
        if odd_line and odd_line[0] == number:
            text.write(odd_line[1].format(gaps=separator * (len(row) - 1)) + ending)
        writer.writerow(row)
    path = tmp_path_factory.getbasetemp() / "large.csv"
    path.write_bytes(text.getvalue().encode(encoding, "ignore"))

    expected, said = outcome(path, na_values=codes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "LARGE_BYTES", 100)
        patch.setattr(blocks, "BLOCK_CHARACTERS", 100)
        patch.setattr(blocks, "_FEWEST_LINES_IN_A_BLOCK", 40)
        patch.setattr(blocks, "_LINES_AT_THE_END", 5)
        found, also_said = outcome(path, na_values=codes)
    assert also_said == said
    if expected is not None:
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture(scope="module")
def lines():
    values = np.random.default_rng(2).normal(size=30_000).tolist()
    return ["id,x,site", *(f"{k},{x!r},north" for k, x in enumerate(values))], values


def read(path, lines, deep="20000,0.5,north"):
    content = "\n".join([*lines[:20_001], deep, *lines[20_002:]]).encode()
    path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)
    return pymed.read_data(path)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_every_digit_is_kept_and_few_lines_need_care(tmp_path, monkeypatch, lines, name):
    careful, split = [], blocks.text.rows_of

    def counting(text, *arguments):
        careful.append(text.count("\n"))
        return split(text, *arguments)

    monkeypatch.setattr(blocks.text, "rows_of", counting)
    found = read(tmp_path / name, lines[0], lines[0][20_001])
    assert found["x"].tolist() == lines[1]
    assert sum(careful) < 1000


def test_a_stray_word_or_a_damaged_line_deep_in_the_file(tmp_path, lines):
    found = read(tmp_path / "a.csv", lines[0], "20000,O.5,north")
    with pytest.raises(pymed.DataError, match="'x' holds mostly numbers, but also 'O.5'"):
        pymed.rcompat.lm("id ~ x", found)
    with pytest.raises(pymed.DataError, match="Line 20002 of a.csv has 4 cells"):
        read(tmp_path / "a.csv", lines[0], "20000,0,5,north")
    with pytest.raises(pymed.DataError, match="not closed, after line 20001"):
        read(tmp_path / "a.csv", lines[0], '20000,0.5,"north')


def long_column(path, separator, cells):
    with path.open("w", newline="") as file:
        rows = [["a", "m"], *([k % 2, cell] for k, cell in enumerate(cells))]
        csv.writer(file, delimiter=separator).writerows(rows)
    return path


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE_BYTES", 1000)


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize(
    ("mark", "stray"), [(".", "1,5"), (".", "1,234"), (",", "0.25"), (",", "1.234")]
)
def test_one_cell_with_the_other_mark_multiplies_nothing_by_a_thousand(
    tmp_path, either_size, separator, mark, stray
):
    cells = [f"8{mark}{k:03}" for k in range(ROWS)]
    cells[651] = stray
    found = pymed.read_data(long_column(tmp_path / "a.csv", separator, cells))
    assert found["m"].tolist() == cells
    with pytest.raises(pymed.DataError, match="'m' holds mostly numbers.*both points and commas"):
        pymed.mediate(found.assign(y=_NORMAL), outcome="y ~ a + m", mediator="m ~ a", exposure="a")


def test_one_cell_deep_in_a_column_shows_its_mark(tmp_path, either_size):
    cells = [f"8.{k:03}" for k in range(ROWS)]
    cells[651] = "0.250"
    found = pymed.read_data(long_column(tmp_path / "a.csv", ";", cells))
    assert found["m"].tolist() == list(map(float, cells))
