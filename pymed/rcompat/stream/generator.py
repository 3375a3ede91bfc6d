"""R's random stream: Mersenne Twister, with normals by inversion."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from pymed.common.errors import OptionError, check_choice, check_count
from pymed.common.numeric import Array
from pymed.rcompat.stream import samplers

_WORDS = 624
# An error of this share in a variance moves a limit in about its fifth digit.
_ROOT_ERROR = 1e-4
# The first number of .Random.seed: generator 3, normal kind 4 or 3, and the sampler.
_KINDS = {"Rounding": 403, "Rejection": 10403}


class Stream:
    def __init__(self) -> None:
        self._bits = np.random.MT19937(secrets.randbits(64))
        self.sample_kind = "Rejection"

    def seed(self, seed: int) -> None:
        words = [seed % 2**32]
        for _ in range(51 + _WORDS):
            words.append((69069 * words[-1] + 1) % 2**32)
        self.restore(words[-_WORDS:], _WORDS)

    def restore(self, words: Sequence[int], position: int) -> None:
        key = np.array(words, dtype=np.int64).astype(np.uint32)
        self._bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": position}}

    def state(self) -> list[int]:
        state = self._bits.state["state"]
        return [
            _KINDS[self.sample_kind],
            int(state["pos"]),
            *state["key"].astype(np.int32).tolist(),
        ]

    def _words(self, count: int) -> Array:
        return np.random.Generator(self._bits).integers(2**32, size=count, dtype=np.uint32)

    def uniform(self, shape: int | tuple[int, ...]) -> Array:
        values = self._words(int(np.prod(shape))) * 2.0**-32
        return np.maximum(values, 0.5 / (2**32 - 1), out=values).reshape(shape)

    def normal(self, shape: tuple[int, ...]) -> Array:
        pairs, grid = self.uniform((*shape, 2)), samplers.NORMAL_GRID
        return special.ndtri((np.floor(grid * pairs[..., 0]) + pairs[..., 1]) / grid)

    def multivariate_normal(self, count: int, mean: Array, covariance: Array) -> Array:
        return mean + self.normal((count, len(mean))) @ symmetric_root(covariance)

    def bernoulli(self, p: Array) -> Array:
        return (self.uniform(p.shape) >= np.maximum(p, 1 - p)) != (p > 0.5)

    def indices(self, size: int, count: int) -> Array:
        """`count` draws from 0 to size - 1."""
        found = np.empty(count, dtype=np.uint16 if size <= 2**16 else np.uint32)
        bits, filled = (size - 1).bit_length(), 0
        while filled < count:
            # Never more tries than are still needed, so that no output is drawn in vain.
            tries = min(count - filled, 2**16)
            if self.sample_kind == "Rounding":
                values = size * self.uniform(tries)
            else:
                halves = self._words(tries * (1 + bits // 16)) >> 16
                values = (halves[::2] << 16 | halves[1::2] if bits >= 16 else halves) & (
                    2**bits - 1
                )
                values = values.compress(values < size)
            found[filled : filled + len(values)] = values
            filled += len(values)
        return found

    def one_by_one(self, sampler: Callable[[samplers.Uniforms, Any], float], inputs: Any) -> Array:
        """Run a sampler on each input, and leave the stream just after what it used."""
        start, used = self._bits.state, 0

        def uniforms() -> Iterator[float]:
            nonlocal used
            while True:
                for value in self.uniform(1024).tolist():
                    used += 1
                    yield value

        source = uniforms().__next__
        values = [sampler(source, each) for each in inputs]
        self._bits.state = start
        self._words(used)
        return np.array(values, dtype=float)

    def poisson(self, means: Array) -> Array:
        if means.max() >= 10:
            return self.one_by_one(samplers.poisson, means.ravel().tolist()).reshape(means.shape)
        u, term = self.uniform(means.shape), np.exp(-means)
        counts, below = np.zeros(means.shape), term.copy()
        for count in range(1, 36):
            beyond = u > below
            if not beyond.any():
                break
            counts += beyond
            term *= means / count
            below += term
        return counts

    def gamma(self, shapes: Array) -> Array:
        return self.one_by_one(samplers.gamma, shapes.ravel().tolist()).reshape(shapes.shape)

    def category(self, shares: Array) -> Array:
        """A level for each vector of probabilities along the last axis."""
        rows = (shares / shares.sum(axis=-1, keepdims=True)).reshape(-1, shares.shape[-1]).tolist()
        return self.one_by_one(samplers.category, rows).reshape(shares.shape[:-1]).astype(int)


def _root_by_eigenvalues(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def has_accurate_eigenvalues(covariance: Array) -> bool:
    """Whether the usual square root, which R takes, still holds the smallest variances."""
    root, spreads = _root_by_eigenvalues(covariance), np.sqrt(np.diag(covariance))
    return bool(
        (np.abs(root @ root - covariance) <= _ROOT_ERROR * np.outer(spreads, spreads)).all()
    )


def symmetric_root(covariance: Array) -> Array:
    """The symmetric square root, whose cross-product is right in any units.

    It is any other root turned by its polar factor (Higham 1986). The correlations give an accurate
    root, and a rotation cannot spoil its cross-product.
    """
    spreads = np.sqrt(np.diag(covariance))
    spreads[spreads == 0] = 1.0
    root = _root_by_eigenvalues(covariance / np.outer(spreads, spreads)) * spreads
    left, _, right = np.linalg.svd(root)
    return (left @ right).T @ root


STREAM = Stream()


def RNGkind(*, sample_kind: str) -> None:
    """Choose R's sampler: "Rejection", or "Rounding" for results from before R 3.6."""
    check_choice("sample_kind", sample_kind, _KINDS)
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
    kinds = {code: name for name, code in _KINDS.items()}
    if len(state) != _WORDS + 2 or state[0] not in kinds or not 0 <= state[1] <= _WORDS:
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
