"""Progress, on the standard error stream."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from crosscheck.common.files import digest

T = TypeVar("T")
_LOG_SECONDS = 30.0
# With less of the work done, a few slow items would rule the estimate of the time left.
_LEAST_SHARE = 0.2
_FEWEST_ITEMS = 10


def mixed(items: Iterable[T]) -> list[T]:
    """In a fixed but jumbled order, so that the items done so far are a fair sample of them all."""
    return sorted(items, key=lambda item: digest(str(item)))


def status(finishes: list[float], total: int) -> str:
    """`finishes` are the times at which the items so far ended.

    The first item is left out of the rate, because it pays for starting R or the workers.
    """
    done = len(finishes)
    if done < max(_FEWEST_ITEMS, _LEAST_SHARE * total):
        return f"{done} of {total}"
    seconds = (finishes[-1] - finishes[0]) / (done - 1) * (total - done)
    left = f"about {seconds / 60:.0f} min" if seconds >= 60 else "under a minute"
    return f"{done} of {total}, {left} left"


def track(items: Iterable[T], task: str, total: int) -> Iterator[T]:
    """A bar on a terminal, and a line now and then in a log."""
    return (_with_bar if sys.stderr.isatty() else _with_log)(items, task, total)


def _with_bar(items: Iterable[T], task: str, total: int) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    columns = ("{task.description}", BarColumn(), "{task.fields[status]}")
    finishes: list[float] = []
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        bar = progress.add_task(task, total=total, status=status(finishes, total))
        for item in items:
            yield item
            finishes.append(time.monotonic())
            progress.update(bar, advance=1, status=status(finishes, total))


def _with_log(items: Iterable[T], task: str, total: int) -> Iterator[T]:
    logged, finishes = time.monotonic(), []
    for item in items:
        yield item
        finishes.append(time.monotonic())
        if finishes[-1] - logged > _LOG_SECONDS and len(finishes) < total:
            logged = finishes[-1]
            print(f"{task}: {status(finishes, total)}", file=sys.stderr, flush=True)
