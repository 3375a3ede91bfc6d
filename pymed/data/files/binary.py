"""Workbooks, and the files of Stata, SPSS, SAS, R and Parquet."""

import importlib
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from pymed.common.errors import DataError, OptionError, listed, suggestion
from pymed.data.files.grid import Row, tidy_text

LABELLED = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


def _library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise OptionError(
            f"Reading {path.name} needs {name}. Install this package with its [files] extra."
        ) from None


def _chosen(tables: dict[str, Any], wanted: str | None, path: Path, kind: str) -> Any:
    if wanted is None and len(tables) == 1:
        return next(iter(tables.values()))
    if not tables:
        raise DataError(f"{path.name} holds no table of data. Check that it is the right file.")
    if wanted not in tables:
        problem = f"several {kind}s" if wanted is None else f"no {kind} {wanted!r}"
        raise DataError(
            f"{path.name} has {problem}.{suggestion(wanted, tables) if wanted else ''} "
            f"Choose one of {listed(tables)} with sheet=."
        )
    return tables[wanted]


def workbook_rows(path: Path, sheet: str | None) -> list[Row]:
    with path.open("rb") as file:
        book = _library("python_calamine", path).CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    tables = {name: grid for name, grid in sheets.items() if grid.height > 1 and grid.width > 1}
    chosen = _chosen(tables if sheet is None else sheets, sheet, path, "sheet")
    rows = chosen.to_python(skip_empty_area=False)
    return list(enumerate(rows, start=1))


def labelled_frame(path: Path, encoding: str | None) -> pd.DataFrame:
    """A column whose values all have labels becomes categorical, in the order of its codes."""
    kind, options = LABELLED[path.suffix.lower()], {"encoding": encoding} if encoding else {}
    library = _library("pyreadstat", path)
    frame, meta = getattr(library, f"read_{kind}")(str(path), **options)
    labels = dict(meta.variable_value_labels)
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    catalogue = next(filter(Path.exists, catalogues), None)
    if kind == "sas7bdat" and catalogue:
        formats = library.read_sas7bcat(str(catalogue))[1].value_labels
        labels = {
            name: formats[key] for name, key in meta.variable_to_label.items() if key in formats
        }
    for name in frame.columns:
        codes, names = sorted(frame[name].dropna().unique()), labels.get(name, {})
        if codes and all(code in names for code in codes):
            texts = [tidy_text(names[code]) for code in codes]
            if len(set(texts)) < len(texts):
                texts = [f"{text} ({code})" for text, code in zip(texts, codes, strict=True)]
            is_ordinal = meta.variable_measure.get(name) == "ordinal"
            frame[name] = pd.Categorical(frame[name], codes, is_ordinal).rename_categories(texts)
        elif codes and isinstance(codes[0], str):
            # These formats have no missing text but the empty one.
            frame[name] = frame[name].map(tidy_text).mask(lambda column: column == "")
    return frame


def r_frame(path: Path, name: str | None) -> pd.DataFrame:
    library = _library("rdata", path)
    with warnings.catch_warnings():
        # It warns of each class that it has no constructor for, such as a tibble's.
        warnings.simplefilter("ignore")
        is_single = path.suffix.lower() == ".rds"
        objects = {path.stem: library.read_rds(path)} if is_single else library.read_rda(path)
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    return _chosen(frames, name, path, "data frame").rename(columns=str).reset_index(drop=True)


def parquet_frame(path: Path) -> pd.DataFrame:
    _library("pyarrow", path)
    return pd.read_parquet(path)
