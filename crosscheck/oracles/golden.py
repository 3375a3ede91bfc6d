"""Golden outputs: R's numbers, and the record of where they came from."""

import csv
import io
import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pymed
from crosscheck.cases.case import Case
from crosscheck.cases.values import Values
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import digest, shipped, write_files
from crosscheck.common.toml import check_format
from crosscheck.common.typed import as_table
from crosscheck.oracles.live import Answer

FORMAT = 1
_REMEDY = "Record it from a live R with `crosscheck record`."
_R_TOKENS = re.compile(r'"(?:\\.|[^"\\])*"|#.*|[^\s"#]')


@dataclass(frozen=True)
class Golden:
    """`is_edited`: the numbers are no longer the ones that R wrote.

    `is_earlier`: they come from the scripts of an earlier release.
    """

    values: Values
    versions: dict[str, str]
    is_edited: bool
    is_earlier: bool


def script_hash(paths: list[Path]) -> str:
    """Comments and layout do not count."""
    tokens = (token for path in paths for token in _R_TOKENS.findall(path.read_text("utf-8")))
    return digest("".join(token for token in tokens if token[0] != "#"))


def _earlier_scripts() -> set[str]:
    lines = (shipped("r_scripts") / "earlier_hashes.txt").read_text("utf-8").splitlines()
    return {line.partition("#")[0].strip() for line in lines} - {""}


def _values_hash(values: Values) -> str:
    return digest(json.dumps(sorted((*key, repr(value)) for key, value in values.items())))


def _seeds(table: Any) -> list[Any]:
    if not isinstance(table, dict):
        return []
    own = [table["seed"]] if "seed" in table else ["random_state"] * ("random_state" in table)
    return own + [seed for value in table.values() for seed in _seeds(value)]


def write_golden(case: Case, answer: Answer, scripts: list[Path]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["stage", "name", "value"])
    for (stage, name), value in answer.values.items():
        writer.writerow(
            [stage, "'" + name if name.startswith(tuple("=+-@'")) else name, repr(value)]
        )
    provenance = {
        "format": FORMAT,
        "recorded": datetime.now(UTC).date().isoformat(),
        "reference": case.reference.name,
        "versions": answer.versions,
        "seed": next(
            iter(_seeds({"analysis": as_table(case.analysis), "options": case.options_for_r})), None
        ),
        "sha256": case.hashes()
        | {"script": script_hash(scripts), "values": _values_hash(answer.values)},
    }
    files = {
        "expected.csv": text.getvalue(),
        "provenance.json": json.dumps(provenance, indent=2) + "\n",
    }
    write_files({case.folder / name: content for name, content in files.items()})


def _read_values(path: Path) -> Values:
    rows = [row for row in csv.reader(io.StringIO(pymed.io.read_text(path))) if row]
    values = {
        (stage, name.removeprefix("'")): float(value or "nan") for stage, name, value in rows[1:]
    }
    if rows[:1] != [["stage", "name", "value"]] or len(values) != len(rows) - 1:
        raise ValueError("it needs the columns stage, name and value, and no row twice")
    return values


def read_golden(case: Case, scripts: list[Path]) -> Golden:
    expected, record = case.folder / "expected.csv", case.folder / "provenance.json"
    if not (expected.is_file() and record.is_file()):
        raise CrosscheckError(f"There is no golden output in {case.folder}. {_REMEDY}")
    try:
        provenance = json.loads(pymed.io.read_text(record))
        check_format(provenance["format"], FORMAT, record)
        values, stored, versions = (
            _read_values(expected),
            provenance["sha256"],
            dict(provenance["versions"]),
        )
        changed = [name for name, found in case.hashes().items() if stored[name] != found]
        is_earlier = stored["script"] != script_hash(scripts)
        if is_earlier and stored["script"] not in _earlier_scripts():
            changed.append("R script")
        is_edited = stored["values"] != _values_hash(values)
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        raise CrosscheckError(
            f"The golden output in {case.folder} is damaged ({error}). {_REMEDY}"
        ) from None
    if changed:
        raise CrosscheckError(
            f"The golden output is stale: the {' and the '.join(changed)} changed after it was "
            f"recorded. {_REMEDY}"
        )
    return Golden(values, versions, is_edited, is_earlier)
