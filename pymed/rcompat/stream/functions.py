"""R's functions for seeds and random numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymed.common.errors import OptionError, check_choice, check_count
from pymed.common.numeric import Array
from pymed.rcompat.stream.generator import KNOWN_DIGITS, SAMPLER_CODES, STATE_WORDS, STREAM


def RNGkind(*, sample_kind: str) -> None:
    """Choose how rows are drawn, until another choice is made.

    Parameters
    ----------
    sample_kind : str
        R's way of drawing rows: "Rejection", or "Rounding" for results from before R 3.6.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.RNGkind(sample_kind="Rounding")
    >>> r.get_random_seed()[0]
    403
    >>> r.RNGkind(sample_kind="Rejection")
    """
    check_choice("sample_kind", sample_kind, SAMPLER_CODES)
    STREAM.sample_kind = sample_kind


def set_seed(seed: int, *, sample_kind: str | None = None) -> None:
    """Start the random stream where R's ``set.seed`` would.

    As in R, there is one stream for the whole program.

    Parameters
    ----------
    seed : int
        The seed.
    sample_kind : str, optional
        R's way of drawing rows: "Rejection", or "Rounding" for results from before R 3.6. The
        choice lasts.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.set_seed(1)
    >>> r.runif(2).round(7)
    array([0.2655087, 0.3721239])
    """
    check_count("seed", int(seed) if isinstance(seed, float) else seed, 1 - 2**31, 2**31 - 1)
    if sample_kind is not None:
        RNGkind(sample_kind=sample_kind)
    STREAM.seed(int(seed))


def get_random_seed() -> list[int]:
    """Give the state of the random stream.

    Returns
    -------
    list of int
        The 626 numbers of R's ``.Random.seed``.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.set_seed(1)
    >>> r.get_random_seed()[:3]
    [10403, 624, -169270483]
    """
    return STREAM.state()


def set_random_seed(state: Sequence[int]) -> None:
    """Go on from an earlier state of the random stream.

    Parameters
    ----------
    state : list of int
        R's ``.Random.seed``, or the result of `get_random_seed`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> state = r.get_random_seed()
    >>> first = r.runif(1).item()
    >>> r.set_random_seed(state)
    >>> r.runif(1).item() == first
    True
    """
    kinds = {code: name for name, code in SAMPLER_CODES.items()}
    later_kinds, code = divmod(int(state[0]), KNOWN_DIGITS) if len(state) else (0, 0)
    is_known = code in kinds and later_kinds >= 0
    if len(state) != STATE_WORDS + 2 or not is_known or not 0 <= state[1] <= STATE_WORDS:
        raise OptionError(
            "This is not a .Random.seed of R's Mersenne-Twister with normals by inversion, the "
            "only generator that pymed follows. In R, call RNGkind('default', 'default')."
        )
    STREAM.sample_kind, STREAM.later_kinds = kinds[code], later_kinds
    STREAM.restore(state[2:], int(state[1]))


def runif(n: int, min: Any = 0.0, max: Any = 1.0) -> Array:
    """Draw uniform numbers, as R's ``runif`` does.

    Parameters
    ----------
    n : int
        How many.
    min, max : float, default 0 and 1
        Their range.

    Returns
    -------
    array
        The numbers.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.set_seed(1)
    >>> r.runif(3, 0, 10).round(6)
    array([2.655087, 3.721239, 5.728534])
    """
    check_count("n", n, 0, 10**9)
    return min + (np.subtract(max, min)) * STREAM.uniform(n)


def rnorm(n: int, mean: Any = 0.0, sd: Any = 1.0) -> Array:
    """Draw normal numbers, as R's ``rnorm`` does.

    Parameters
    ----------
    n : int
        How many.
    mean, sd : float, default 0 and 1
        Their mean and standard deviation.

    Returns
    -------
    array
        The numbers.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.set_seed(1)
    >>> r.rnorm(3).round(7)
    array([-0.6264538,  0.1836433, -0.8356286])
    """
    check_count("n", n, 0, 10**9)
    return np.add(mean, sd * STREAM.normal((n,)))


def boot_counts(n: int, R: int) -> Array:
    """Draw the resamples that R's ``boot`` would draw.

    Give them to ``pymed.Bootstrap(replicate_weights=)`` to repeat a bootstrap that was run in R.

    Parameters
    ----------
    n : int
        The number of rows.
    R : int
        The number of resamples.

    Returns
    -------
    array
        How often each row is drawn, with one line for each resample.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.set_seed(1)
    >>> r.boot_counts(5, 2)
    array([[2., 1., 1., 0., 1.],
           [1., 1., 2., 1., 0.]])
    """
    check_count("n", n, 1)
    check_count("R", R, 1, 10**9 // n)
    return counts_of(boot_indices(n, R))


def boot_indices(rows: int, replicates: int) -> Array:
    return STREAM.indices(rows, rows * replicates).reshape(rows, replicates).T


def counts_of(indices: Array) -> Array:
    rows = np.ascontiguousarray(indices)
    return np.array([np.bincount(row, minlength=indices.shape[1]) for row in rows], dtype=float)
