"""How much memory this process may use, so that a fit can be refused before it allocates."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from pymed.common.errors import LimitError

# Measured: two regressions and the delta method hold up to seven copies of a design at once.
_BYTES_PER_CELL = 7 * 8
_BYTES_FOR_PYTHON = 1e9
_TOO_FEW_CELLS_TO_MATTER = 5_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity() -> float:
    """The least of the machine's, the container's and the process's limits, in bytes."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        # The file is absent outside a container, and holds a word if there is no limit.
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def check_room_for_design(rows: int, columns: int, term: str) -> None:
    if rows * columns < _TOO_FEW_CELLS_TO_MATTER:
        return
    needed, allowed = rows * columns * _BYTES_PER_CELL + _BYTES_FOR_PYTHON, capacity()
    if needed > allowed:
        raise LimitError(
            f"With {term} the design has {columns:,} columns and {rows:,} rows. Fitting it takes "
            f"about {needed / 1e9:.1f} GB of memory, and this process may use {allowed / 1e9:.1f} "
            "GB. Merge levels, drop interactions, or give a factor of many levels a random "
            "intercept instead, as in (1 | site)."
        )
