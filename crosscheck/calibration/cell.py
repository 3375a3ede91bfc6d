"""A cell: one analysis of one world, repeated on many samples."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import pymed
from crosscheck.calibration import samples
from crosscheck.calibration.laws import is_categorical
from crosscheck.calibration.worlds import Truth, World
from crosscheck.cases import calls
from crosscheck.common.files import digest
from crosscheck.studies.replicate import Block, Records

DRAWS = 199


@dataclass(frozen=True)
class Cell:
    """`options` are those of the estimator `function`, written as in a case file.

    A function of another kind takes the data and a seed, and returns a table like `tidy()`.
    `settings` label the cell in the report. `known_limit` says why its intervals may be wider than
    they need be, if theory says that they are.
    """

    name: str
    world: World
    function: str | Callable[[pd.DataFrame, int], pd.DataFrame]
    options: Mapping[str, Any]
    rows: int = 1000
    replicates: int = 1000
    sampler: samples.Sampler = samples.simple
    spoiler: samples.Spoiler = samples.complete
    effects: tuple[str, ...] = ("pnde", "tnie", "te")
    scales: tuple[str, ...] | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    known_limit: str = ""
    # The true effects, where they are not the world's own under `options`.
    truth: Callable[[], Truth] | None = None

    def true_effects(self) -> Truth:
        if self.truth is not None:
            return self.truth()
        return self.world.true_effects(self.options.get("at", {}), self.options.get("cde_at"))

    def sample(self, seed: int, replicate: int) -> tuple[Any, int]:
        """A replicate's data, and a seed for its analysis. Neither depends on any other cell."""
        key = (int(digest(self.name)[:8], 16), replicate)
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        data = self.spoiler(self.sampler(self.world, self.rows, random), random)
        return data, int(random.integers(2**31 - 1))

    def analyse(self, data: Any, seed: int) -> pd.DataFrame:
        if callable(self.function):
            return self.function(data, seed)
        options = {"control": self.world.control, "treated": self.world.treated, **self.options}
        kinds = {name: table.get("kind") for name, table in options.items() if type(table) is dict}
        if kinds.get("inference") in ("bootstrap", "quasi_bayes"):
            is_given = "replicate_weights" in options["inference"]
            drawing = {} if is_given else {"draws": DRAWS, "seed": seed}
            options["inference"] = {"workers": 1} | drawing | options["inference"]
        if kinds.get("missing") == "impute":
            options["missing"] = {"m": samples.IMPUTATIONS, "seed": seed} | options["missing"]
        if kinds.get("sampling") == "case_control" and "prevalence" in options["sampling"]:
            options["sampling"] = options["sampling"] | {"prevalence": _prevalence(self)}
        return calls.native(self.function, data, options).tidy()

    def judged_rows(self, table: pd.DataFrame) -> Iterator[list[Any]]:
        """The effects in the last category, by default on the first scale and on the last."""
        rows = table.to_dict("records")
        scales = self.scales or (rows[0]["scale"], rows[-1]["scale"])
        if is_categorical(self.world.y.law):
            scales = ("difference",)
        latest = {(row["effect"], row["scale"]): row for row in rows}
        for (effect, scale), row in latest.items():
            if effect in self.effects and scale in scales:
                numbers = (row[name] for name in ("estimate", "std_error", "conf_low", "conf_high"))
                yield [effect, scale, *map(float, numbers)]


_PREVALENCES: dict[str, float] = {}


def _prevalence(cell: Cell) -> float:
    if cell.name not in _PREVALENCES:
        _PREVALENCES[cell.name] = cell.world.prevalence()
    return _PREVALENCES[cell.name]


def run_replicates(cell: Cell, seed: int, block: Block) -> Records:
    """An estimate's row is its replicate, effect, scale, value, standard error and two limits."""
    records = Records([], [], [])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for replicate in range(block.start, block.stop):
            try:
                table = cell.analyse(*cell.sample(seed, replicate))
            except pymed.PymedError as error:
                records.failures.append([replicate, cell.name, str(error).partition(". ")[0]])
            else:
                records.estimates.extend([replicate, *row] for row in cell.judged_rows(table))
    return records
