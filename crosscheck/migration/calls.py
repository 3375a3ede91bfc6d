"""One analysis call of the R script, as it was captured."""

import math
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

from crosscheck.cases.options import Seeded
from crosscheck.cases.registry import ANALYSES
from crosscheck.oracles.live import Answer

# By the last five digits of the first number of .Random.seed. Later Rs put other kinds before them.
_GENERATORS: dict[int, dict[str, str]] = {
    10403: {},
    403: {"sample_kind": "Rounding"},
    10407: {"rng_kind": "L'Ecuyer-CMRG"},
    407: {"rng_kind": "L'Ecuyer-CMRG", "sample_kind": "Rounding"},
}


class Site(NamedTuple):
    """Where a call is written. `token` tells apart the calls of one line."""

    file: str
    line: int
    token: int

    @classmethod
    def of(cls, noted: dict[str, Any]) -> "Site":
        return cls(noted["file"], noted["line"], noted["id"])

    def __str__(self) -> str:
        return f"line {self.line} of {PurePath(self.file).name}"


@dataclass(frozen=True, eq=False)
class Call:
    """If it has a `reason`, it cannot be ported. `parent` is the call whose result it works on."""

    name: str
    content: dict[str, Any]
    parent: "Call | None" = None

    @property
    def kind(self) -> str:
        return self.content["kind"]

    @property
    def site(self) -> Site | None:
        return Site.of(self.content["site"]) if self.content["site"] else None

    @property
    def round(self) -> dict[str, Any]:
        """The values of the script's loop variables, and whatever else names its subgroup."""
        loops = (self.content["site"] or {}).get("round") or {}
        group = (self.content.get("origin") or {}).get("group") or {}
        return loops | {name: value for name, value in group.items() if name not in loops}

    @property
    def place(self) -> str:
        return str(self.site or "a line that could not be found")

    @property
    def _whole(self) -> dict[str, Any]:
        """What holds its data and its kind of case. A test of a result has only its parent's."""
        return self.parent.content if self.parent and "case" not in self.content else self.content

    @property
    def function(self) -> str:
        return self._whole["case"][0]

    @property
    def reference(self) -> dict[str, Any]:
        """A case's [reference] table."""
        return {"name": self._whole["case"][1]} | (self._whole.get("options") or {})

    @property
    def reason(self) -> str | None:
        if "reason" in self.content:
            return self.content["reason"]
        if "about" in self.content and self.parent is None:
            return "it works on the result of a call that is not ported"
        if self.draws and self.generator is None:
            return (
                "it uses a random generator that pymed does not follow. Use R's default, or "
                "L'Ecuyer-CMRG, with normal numbers by inversion"
            )
        return None

    @property
    def draws(self) -> bool:
        """Whether its port needs R's random stream."""
        follows_stream = issubclass(ANALYSES[self.function], Seeded)
        return follows_stream and self.state("before") != self.state("after")

    @property
    def generator(self) -> dict[str, str] | None:
        """A case's keys for what differs from R's default, or None if pymed cannot follow it."""
        return _GENERATORS.get(self.state("before")[0] % 100_000)

    def state(self, when: str) -> list[int]:
        # R's integer -2^31 is its NA.
        return [-(2**31) if word is None else word for word in self.content["stream"][when]]

    @property
    def seed(self) -> int | None:
        """The seed, if nothing was drawn between set.seed and this call."""
        return self.content["stream"]["seed"]

    def _start(self) -> dict[str, Any]:
        """How a case gets to the random state that this call began in."""
        if not self.draws:
            return {}
        if self.seed is None:
            return {"random_state": " ".join(map(str, self.state("before")))}
        return {"seed": self.seed} | (self.generator or {})

    def analysis(self) -> dict[str, Any]:
        """A case's [analysis], with the random states that its steps began in."""
        own, start = dict(self.content["analysis"]), self._start()
        if self.kind == "medsens":
            # medsens uses mediate's models, and none of its draws.
            unused = {"sims": 2, "boot_ci_type": "perc", "seed": 1}
            return own | unused | {"medsens": own["medsens"] | start}
        if self.kind == "test_modmed":
            own["test_modmed"] = own["test_modmed"] | start
        return self.parent.analysis() | own if self.parent else own | start

    def answer(self, part: str = "found") -> Answer:
        """What the call gave, or with "converged" its polr fits when run to their end."""
        rows = self.content.get(part) or {"stage": [], "name": [], "value": []}
        numbers = [math.nan if value is None else float(value) for value in rows["value"]]
        keys = zip(rows["stage"], rows["name"], strict=True)
        return Answer(dict(zip(keys, numbers, strict=True)), self.content["versions"])
