"""R's functions for seeds and random numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymed.common.errors import OptionError, check_choice, check_count
from pymed.common.numeric import Array
from pymed.rcompat.stream.generator import SAMPLER_CODES, STATE_WORDS, STREAM


def RNGkind(*, sample_kind: str) -> None:
    """Choose R's sampler: "Rejection", or "Rounding" for results from before R 3.6."""
    check_choice("sample_kind", sample_kind, SAMPLER_CODES)
    STREAM.sample_kind = sample_kind


def set_seed(seed: int, *, sample_kind: str | None = None) -> None:
    """R's `set.seed`. Like R's, the stream is global and the choice of sampler lasts."""
    check_count("seed", int(seed) if isinstance(seed, float) else seed, 1 - 2**31, 2**31 - 1)
    if sample_kind is not None:
        RNGkind(sample_kind=sample_kind)
    STREAM.seed(int(seed))


def get_random_seed() -> list[int]:
    """R's `.Random.seed`."""
    return STREAM.state()


def set_random_seed(state: Sequence[int]) -> None:
    """Go on from where R's `.Random.seed` stood."""
    kinds = {code: name for name, code in SAMPLER_CODES.items()}
    if len(state) != STATE_WORDS + 2 or state[0] not in kinds or not 0 <= state[1] <= STATE_WORDS:
        raise OptionError(
            "This is not a .Random.seed of R's Mersenne-Twister with normals by inversion, the "
            "only generator that pymed follows. In R, call RNGkind('default', 'default')."
        )
    STREAM.sample_kind = kinds[state[0]]
    STREAM.restore(state[2:], int(state[1]))


def runif(n: int, min: Any = 0.0, max: Any = 1.0) -> Array:
    """R's `runif`."""
    check_count("n", n, 0, 10**9)
    return min + (np.subtract(max, min)) * STREAM.uniform(n)


def rnorm(n: int, mean: Any = 0.0, sd: Any = 1.0) -> Array:
    """R's `rnorm`."""
    check_count("n", n, 0, 10**9)
    return np.add(mean, sd * STREAM.normal((n,)))


def boot_counts(n: int, R: int) -> Array:
    """How often R's `boot` draws each of n rows in each of R replicates: (replicate, row)."""
    check_count("n", n, 1)
    check_count("R", R, 1, 10**9 // n)
    return counts_of(boot_indices(n, R))


def boot_indices(rows: int, replicates: int) -> Array:
    return STREAM.indices(rows, rows * replicates).reshape(rows, replicates).T


def counts_of(indices: Array) -> Array:
    rows = np.ascontiguousarray(indices)
    return np.array([np.bincount(row, minlength=indices.shape[1]) for row in rows], dtype=float)
