"""The live oracle. An R error, crash or hang fails one request, and the next gets a fresh R."""

import contextlib
import importlib.util
import os
import pickle
import queue
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import pandas as pd

from crosscheck.cases.values import Values
from crosscheck.common.errors import OracleError, OracleUnavailable
from crosscheck.common.files import shipped

TIMEOUT = 300.0
_START_SECONDS = 120.0


@dataclass(frozen=True)
class Answer:
    values: Values
    versions: dict[str, str]
    seconds: float = 0.0


def find_rscript() -> str | None:
    home = os.environ.get("R_HOME")
    return shutil.which("Rscript", path=str(Path(home, "bin")) if home else None)


def _for_r(column: "pd.Series[Any]") -> dict[str, Any]:
    """Numbers, or codes from 1 into levels, with 0 for missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = "ordered" if column.cat.ordered else "factor"
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories.tolist()
    elif pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return {"values": column.to_numpy(dtype=float, na_value=np.nan).tobytes()}
    else:
        kind = "logical" if pd.api.types.is_bool_dtype(column) else "text"
        codes, distinct = pd.factorize(column)
        levels = [bool(level) if kind == "logical" else str(level) for level in distinct]
    return {"values": (codes + 1.0).astype(float).tobytes(), "levels": levels, "kind": kind}


class LiveOracle:
    def __init__(self, timeout: float = TIMEOUT) -> None:
        self.timeout = timeout
        self._process: subprocess.Popen[bytes] | None = None
        self._unavailable = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            with contextlib.suppress(OSError):
                assert self._process.stdin is not None
                self._process.stdin.close()
            self._log.close()
            self._scratch.cleanup()
        self._process = None

    def _start(self) -> None:
        if find_rscript() is None:
            raise OracleUnavailable("R is not installed")
        if importlib.util.find_spec("rpy2") is None:
            raise OracleUnavailable("rpy2 is not installed")
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._log = Path(self._scratch.name, "log").open("w+b")  # noqa: SIM115
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("worker.py")),
            str(shipped("r_scripts") / "common" / "dispatch.R"),
        ]
        environment = os.environ | {"TMPDIR": self._scratch.name, "LANGUAGE": "en"}
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=self._log, env=environment
        )
        self._replies: queue.Queue[tuple[str, Any]] = queue.Queue()
        threading.Thread(
            target=_listen, args=(self._process.stdout, self._replies), daemon=True
        ).start()
        status, content = self._reply(_START_SECONDS)
        if status != "ready":
            self.close()
            raise OracleUnavailable(f"rpy2 cannot start R ({content})")

    def _reply(self, seconds: float) -> tuple[str, Any]:
        try:
            status, content = self._replies.get(timeout=seconds)
        except queue.Empty:
            self.close()
            return (
                "error",
                f"no answer within {seconds:g} seconds. If it needs longer, raise --timeout",
            )
        if status == "gone":
            self._log.seek(0)
            last_words = " ".join(self._log.read()[-400:].decode(errors="replace").split())
            self.close()
            return "error", f"the process crashed. {last_words}"
        return status, content

    def _request(self, function: str, *arguments: Any) -> dict[str, list[Any]]:
        if self._process is None and not self._unavailable:
            try:
                self._start()
            except OracleUnavailable as error:
                self._unavailable = str(error)
        if self._process is None or self._process.stdin is None:
            raise OracleUnavailable(self._unavailable)
        with contextlib.suppress(OSError):
            self._process.stdin.write(pickle.dumps((function, arguments)))
            self._process.stdin.flush()
        status, content = self._reply(self.timeout)
        if status == "done":
            return content
        if missing := re.search(r"MISSING PACKAGE (\S+)", content):
            raise OracleUnavailable(f"the R package {missing[1]} is not installed")
        raise OracleError(f"R failed: {' '.join(content.split())[-600:]}")

    def versions(self, packages: Iterable[str]) -> dict[str, str]:
        """R's version, and that of each package that is installed."""
        reply = self._request("describe", list(packages))
        return dict(zip(reply["names"], reply["versions"], strict=True))

    def ask(
        self,
        scripts: list[Path],
        data: pd.DataFrame,
        analysis: Mapping[str, Any],
        options: Mapping[str, Any],
    ) -> Answer:
        columns = {str(name): _for_r(column) for name, column in data.items()}
        reply = self._request(
            "run_reference", [str(path) for path in scripts], columns, dict(analysis), dict(options)
        )
        keys = zip(reply["stage"], reply["name"], strict=True)
        values = dict(zip(keys, reply["value"], strict=True))
        if len(values) != len(reply["value"]):
            raise OracleError("R gave two rows the same name. Rename the levels that print alike.")
        versions = dict(zip(reply["names"], reply["versions"], strict=True))
        return Answer(values, versions, reply["seconds"][0])


def _listen(pipe: IO[bytes], replies: "queue.Queue[tuple[str, Any]]") -> None:
    with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(("gone", None))
