"""A case: the data, the analysis and the R reference, in one TOML file."""

import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymed
from crosscheck.cases.values import FUNCTIONS
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import beside, digest, shipped
from crosscheck.common.toml import Section, read_toml
from crosscheck.references.registry import REFERENCES, Reference
from crosscheck.references.tolerances import TOLERANCES

FORMAT = 1
CASE_FILE = "case.toml"
Paths = Iterable[str | os.PathLike[str]] | str | os.PathLike[str]

_KEYS = ("title", "data", "read", "factors", "analysis", "reference", "known_difference")
_READING = ("sep", "decimal", "encoding", "header", "sheet", "na_values", "verbatim")


@dataclass(frozen=True)
class Check:
    """An analysis with its reference, on any data."""

    function: str
    analysis: Mapping[str, Any]
    reference_name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    chosen_tolerance: str | None = None

    @property
    def reference(self) -> Reference:
        return REFERENCES[self.function, self.reference_name]

    @property
    def tolerance(self) -> str:
        return self.chosen_tolerance or self.reference.tolerance(self.analysis)

    @property
    def scripts(self) -> list[Path]:
        return self.reference.paths("fault" in self.options)


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    title: str
    data_path: Path
    reading: Mapping[str, Any]
    factors: Mapping[str, Any]
    check: Check
    known_difference: Mapping[str, str]

    @property
    def folder(self) -> Path:
        return self.path.parent

    def data(self) -> pd.DataFrame:
        if self.reading.get("verbatim"):
            data = _read_verbatim(self.data_path, self.factors)
        else:
            names = json.dumps(
                [self.check.analysis, list(self.factors)], ensure_ascii=False, default=str
            )
            options = {key: value for key, value in self.reading.items() if key != "verbatim"}
            data = pymed.read_data(self.data_path, spelled_as=_values_only(names), **options)
        for name, spec in self.factors.items():
            one_of(f"In {self.path}, the factor", name, data.columns)
            data[name] = _as_factor(
                data[name], Section(spec, f"factors.{name}", ("levels", "ordered"))
            )
        return data

    def hashes(self) -> dict[str, str]:
        """Of what determines R's output: not of titles, comments, layout or line endings."""
        check = self.check
        content = [
            check.function,
            check.analysis,
            check.reference_name,
            check.options,
            self.factors,
            self.reading,
        ]
        data = self.data_path.read_bytes()
        if self.data_path.suffix.lower() in (".csv", ".tsv", ".txt"):
            data = (
                pymed.io.read_text(self.data_path, encoding=self.reading.get("encoding"))
                .rstrip()
                .encode()
            )
        return {
            "case": digest(json.dumps(content, sort_keys=True, default=str)),
            "data": digest(data),
        }


def _read_verbatim(path: Path, factors: Mapping[str, Any]) -> pd.DataFrame:
    """A file that a program wrote: every cell is exact, and empty is missing unless a level."""

    def read(types: Any) -> pd.DataFrame:
        text = io.StringIO(pymed.io.read_text(path))
        return pd.read_csv(text, dtype=types, keep_default_na=False, na_values=[""])

    data, cells = read(dict.fromkeys(factors, str)), read(object)
    # Before 3.1, pandas' own parser can miss the last digit.
    for name in data.select_dtypes(float):
        data[name] = cells[name].astype(float)
    for name, spec in factors.items():
        if name in data and isinstance(spec, dict) and "" in spec.get("levels", ()):
            data[name] = data[name].fillna("")
    return data


def _values_only(document: str) -> str:
    return re.sub(r'"\w+": ', "", document)


def _loosely(value: Any) -> str:
    text = " ".join(str(value).split()).casefold()
    try:
        return repr(float(text))
    except ValueError:
        return {"t": "true", "f": "false"}.get(text, text)


def _place(value: Any, levels: list[Any], where: str) -> int:
    """The reader may have made a number or a truth value of what the levels give as text."""
    for spelling in (str, _loosely):
        matches = [
            index for index, level in enumerate(levels) if spelling(level) == spelling(value)
        ]
        if len(matches) == 1:
            return matches[0]
    raise CrosscheckError(
        f"The data have {value!r}, which is not among the levels of {where}. Add it."
    )


def _as_factor(column: "pd.Series[Any]", spec: Section) -> pd.Categorical:
    levels = spec.list_of("levels", (str, float, bool))
    if len(set(levels)) < len(levels):
        raise CrosscheckError(f"{spec.where} has a level twice. Remove one.")

    codes, found = pd.factorize(column)
    recode = np.array([*(_place(value, levels, spec.where) for value in found), -1])
    return pd.Categorical.from_codes(recode[codes], levels, spec.get("ordered", bool, False))


def load_case(path: Path, name: str | None = None) -> Case:
    top = read_toml(path, FORMAT, _KEYS)
    analysis = dict(top.get("analysis", dict))
    function = one_of(f"In {path}, the function", analysis.pop("function", "mediate"), FUNCTIONS)
    table = dict(top.get("reference", dict))
    suited = [reference for known, reference in REFERENCES if known == function]
    reference = one_of(f"In {path}, for {function} the reference", table.pop("name", None), suited)
    Section(
        table, f"[reference] of {path}", ("tolerance", *REFERENCES[function, reference].options)
    )
    tolerance = table.pop("tolerance", None)
    if tolerance is not None:
        relative = [key for key, each in TOLERANCES.items() if each.unit == "relative"]
        one_of(f"In {path}, the tolerance", tolerance, relative)
    known = top.get("known_difference", dict, {})
    if known:
        section = Section(
            known, f"[known_difference] of {path}", ("fault", "input", "reason", "row")
        )
        table["fault"] = {
            key: section.get(key, str) for key in ("fault", "input", "reason", "row")
        }["fault"]
    name = name or path.parent.resolve().name
    return Case(
        name,
        path,
        top.get("title", str, name),
        beside(path, top.get("data", str)),
        Section(top.get("read", dict, {}), f"[read] of {path}", _READING).values,
        top.get("factors", dict, {}),
        Check(function, analysis, reference, table, tolerance),
        known,
    )


def find_cases(paths: Paths = ()) -> dict[str, Path]:
    """Each case file by a name that is unique among them. With no paths, the shipped cases."""
    roots = (
        [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    )
    files: dict[Path, Path] = {}
    for root in roots or [shipped("golden")]:
        if not root.exists() and len(root.parts) == 1 and (shipped("golden") / root).is_dir():
            root = shipped("golden") / root
        found = [root] if root.is_file() else sorted(root.rglob(CASE_FILE))
        if not found:
            problem = f"holds no {CASE_FILE}" if root.exists() else "does not exist"
            raise CrosscheckError(
                f"{root} {problem}. Give a case file, or a folder with a folder for each case."
            )
        for file in found:
            if files.setdefault(file.parent.resolve(), file).name != file.name:
                raise CrosscheckError(
                    f"Two cases would share the golden output in {file.parent}. Give each a folder."
                )
    counts = Counter(folder.name for folder in files)
    return {
        folder.name if counts[folder.name] == 1 else file.parent.as_posix(): file
        for folder, file in files.items()
    }
