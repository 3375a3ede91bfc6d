"""A child process that answers requests, so that a crash or a hang there cannot stop this one."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

_START_SECONDS = 120.0
Replies = queue.Queue[tuple[str, Any]]


class ChildFailure(Exception):
    """The child raised, crashed or ran out of time."""


class Child:
    """`program` is a file as `serving` describes it. The child starts in an empty folder."""

    def __init__(
        self, program: Path, arguments: Sequence[str], environment: Mapping[str, str]
    ) -> None:
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._log = Path(self._scratch.name, "log").open("w+b")  # noqa: SIM115
        serving = Path(__file__).with_name("serving.py")
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(serving), str(program), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            cwd=self._scratch.name,
            env={**environment, "TMPDIR": self._scratch.name, "PYTHONPATH": _import_path()},
        )
        self.is_open = True
        self._replies: Replies = queue.Queue()
        listened = (self._process.stdout, self._replies)
        threading.Thread(target=_listen, args=listened, daemon=True).start()
        try:
            self._reply(_START_SECONDS)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.is_open = False
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()
        self._log.close()
        self._scratch.cleanup()

    def request(self, *arguments: Any, seconds: float) -> Any:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.write(pickle.dumps(arguments))
            self._process.stdin.flush()
        return self._reply(seconds)

    def _reply(self, seconds: float) -> Any:
        try:
            status, content = self._replies.get(timeout=seconds)
        except queue.Empty:
            self.close()
            raise ChildFailure(
                f"no answer within {seconds:g} seconds. If it needs longer, raise --timeout"
            ) from None
        if status == "gone":
            self._log.seek(0)
            last_words = " ".join(self._log.read()[-400:].decode(errors="replace").split())
            self.close()
            raise ChildFailure(f"the process crashed. {last_words}")
        if status == "error":
            raise ChildFailure(content)
        return content


def _import_path() -> str:
    """This process's own, made absolute because the child starts elsewhere."""
    return os.pathsep.join(os.path.abspath(folder) for folder in sys.path)


def _listen(pipe: IO[bytes], replies: Replies) -> None:
    with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(("gone", None))
