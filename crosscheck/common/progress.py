"""Progress, on the standard error stream."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
_LOG_SECONDS = 30.0


def track(items: Iterable[T], task: str, total: int) -> Iterator[T]:
    """A bar with the time remaining on a terminal, and a line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track as with_bar

        yield from with_bar(items, task, total, console=Console(stderr=True), transient=True)
        return
    started = logged = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() - logged > _LOG_SECONDS and done < total:
            logged = time.monotonic()
            left = (logged - started) * (total - done) / done
            print(
                f"{task}: {done} of {total}, about {left:.0f} s left", file=sys.stderr, flush=True
            )
