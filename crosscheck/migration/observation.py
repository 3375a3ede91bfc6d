"""Running the user's R script, and reading what was captured."""

import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from crosscheck.common.errors import CrosscheckError, OracleUnavailable
from crosscheck.common.files import shipped
from crosscheck.oracles.installation import find_rscript, users_environment
from crosscheck.oracles.live import Answer

# By the last five digits of the first number of .Random.seed. Later Rs put other kinds before them.
_SAMPLERS = {403: "Rounding", 10403: "Rejection"}


@dataclass(frozen=True)
class Call:
    """One captured call. If it has a `reason`, it cannot be ported, and has nothing else.

    `parent` is the call whose result it tests or decomposes.
    """

    number: int
    content: dict[str, Any]
    parent: "Call | None" = None

    @property
    def kind(self) -> str:
        return self.content["kind"]

    @property
    def name(self) -> str:
        return f"{self.number:02d}-{self.kind}"

    @property
    def reason(self) -> str | None:
        if "reason" not in self.content and self.draws and self.sampler is None:
            return (
                "it uses another random generator than R's default, Mersenne-Twister with inversion"
            )
        if "about" in self.content and self.parent is None:
            return "it works on the result of a call that is not ported"
        return self.content.get("reason")

    @property
    def draws(self) -> bool:
        return self.state("before") != self.state("after")

    @property
    def sampler(self) -> str | None:
        """How R draws rows, or None under a generator that pymed does not follow."""
        return _SAMPLERS.get(self.state("before")[0] % 100_000)

    def state(self, when: str) -> list[int]:
        # R's integer -2^31 is its NA.
        return [-(2**31) if word is None else word for word in self.content["stream"][when]]

    def start(self) -> dict[str, Any]:
        """How a case gets to the random state that this call began in."""
        seed, state = self.content["stream"]["seed"], self.state("before")
        if seed is None:
            return {"random_state": " ".join(map(str, state))}
        if self.sampler == "Rounding":
            return {"seed": seed, "sample_kind": "Rounding"}
        return {"seed": seed}

    def data(self) -> pd.DataFrame:
        columns = (self.parent or self).content["columns"]
        return pd.DataFrame(
            {name: pd.Series(column["values"], dtype=object) for name, column in columns.items()}
        )

    def factors(self) -> dict[str, dict[str, Any]]:
        columns = (self.parent or self).content["columns"].items()
        return {
            name: {"levels": x["levels"], "ordered": x["ordered"]}
            for name, x in columns
            if "levels" in x
        }

    def options(self) -> dict[str, Any]:
        """The keys of a case's [reference] table that R's side needs to repeat the call."""
        return (self.parent or self).content.get("options", {})

    def analysis(self) -> dict[str, Any]:
        """A case's [analysis], with the random states that its steps began in."""
        own, start = dict(self.content["analysis"]), self.start() if self.draws else {}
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


def _run_r(
    command: list[str],
    variables: dict[str, str],
    folder: Path,
    log_path: Path,
    timeout: float | None,
) -> str | None:
    """Why R stopped early, if it did. What it printed is passed on to the standard error stream."""
    environment = users_environment(command[0]) | variables
    # In the C locale R cannot read accented names; any locale that the user has set is kept.
    has_locale = any(environment.get(name) for name in ("LC_ALL", "LC_CTYPE", "LANG"))
    if not has_locale and os.name != "nt":
        environment["LC_CTYPE"] = "C.UTF-8"
    with log_path.open("w+", errors="replace") as log:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        try:
            status = subprocess.call(
                command, cwd=folder, env=environment, timeout=timeout, **streams
            )
            stopped = f"R ended early, with status {status}" if status else None
        except subprocess.TimeoutExpired:
            stopped = f"R was stopped after {timeout:g} seconds"
        log.seek(0)
        print(log.read(), end="", file=sys.stderr)
    return stopped


def observe(script: Path, timeout: float | None) -> tuple[list[Call], str | None]:
    """The calls, and R's error if the script did not reach its end."""
    rscript = find_rscript()
    if not script.is_file():
        raise CrosscheckError(f"{script} is not a file. Check the path of the R script.")
    if rscript is None:
        raise OracleUnavailable("migrate runs the script, so it needs R. See `crosscheck doctor`.")
    folder = shipped("r_scripts").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        observing = {
            "R_PROFILE_USER": str(folder / "migration" / "observe.R"),
            "CROSSCHECK_PROFILE": os.environ.get("R_PROFILE_USER", ""),
            "CROSSCHECK_R_SCRIPTS": str(folder),
            "CROSSCHECK_OUT": scratch,
        }
        command = [rscript, str(script.resolve())]
        error = _run_r(command, observing, script.parent, Path(scratch, "log"), timeout)
        if error and (noted := Path(scratch, "error.json")).exists():
            error = json.loads(noted.read_bytes())["error"]
        contents = [
            json.loads(path.read_text("utf-8", "replace"))
            for path in sorted(Path(scratch).glob("call-*.json"))
        ]
    return _arranged(contents), error


def _arranged(contents: list[dict[str, Any]]) -> list[Call]:
    """Without the fits that another call uses, and with each follow-up right after its parent."""
    inputs = {key for content in contents for key in content.get("uses", ())}
    alone = [content for content in contents if content.get("key") not in inputs]
    calls, results = [], dict[Any, Call]()
    for number, content in enumerate(alone, start=1):
        calls.append(Call(number, content, results.get(content.get("about"))))
        if "key" in content:
            results[content["key"]] = calls[-1]
    return sorted(calls, key=lambda call: (call.parent or call).number)
