"""L'Ecuyer's generator gives R's numbers, in every sampler and on every stream."""

import numpy as np
import pytest

import pymed
from crosscheck.cases.options import Seeded
from crosscheck.references.reference import script_paths
from pymed import rcompat as r
from pymed.rcompat.stream.generator import STREAM, bernoulli

KIND = "L'Ecuyer-CMRG"
SHARES = np.tile([0.2, 0.5, 0.3], (500, 1))
SAMPLERS = {
    "runif(20001)": lambda: r.runif(20001),
    "runif(2)": lambda: r.runif(2),
    "rnorm(5000)": lambda: r.rnorm(5000),
    "rbinom(500, 1, 0.7)": lambda: bernoulli(STREAM.uniform(500), np.full(500, 0.7)),
    "sample.int(300, 5000, TRUE)": lambda: STREAM.indices(300, 5000) + 1.0,
    "sample.int(70000, 5000, TRUE)": lambda: STREAM.indices(70000, 5000) + 1.0,
    "rpois(2000, 3)": lambda: STREAM.poisson(np.full(2000, 3.0)),
    "rpois(2000, 40)": lambda: STREAM.poisson(np.full(2000, 40.0)),
    "rgamma(2000, 0.4)": lambda: STREAM.gamma(np.full(2000, 0.4)),
    "rgamma(2000, 6)": lambda: STREAM.gamma(np.full(2000, 6.0)),
    "colSums(rmultinom(500, 1, c(0.2, 0.5, 0.3)) * 0:2)": lambda: STREAM.category(SHARES),
}


@pytest.fixture
def in_r(tmp_path, r_with, data):
    def numbers(code, **analysis):
        script = tmp_path / "script.R"
        script.write_text(
            "reference <- function(data, analysis, options) {"
            f"start_stream(analysis); x <- {{{code}}}; rows('s', seq_along(x), x)}}"
        )
        answer = r_with().ask([*script_paths(), script], data[["a"]], analysis, {})
        return list(answer.values.values())

    return numbers


@pytest.mark.parametrize("sample_kind", ["Rejection", "Rounding"])
def test_every_sampler_draws_as_in_r(in_r, sample_kind):
    start = {"seed": -7, "rng_kind": KIND, "sample_kind": sample_kind}
    expected = in_r(f"c({', '.join(SAMPLERS)}, .Random.seed)", **start)
    Seeded(**start).start_stream()
    drawn = np.concatenate([draw() for draw in SAMPLERS.values()])
    np.testing.assert_allclose(drawn, expected[:-7], rtol=1e-9)
    assert drawn[:20001].tolist() == expected[:20001]
    assert r.get_random_seed()[1:] == expected[-6:]


def test_a_seed_passes_over_words_that_exceed_the_modulus(in_r):
    # The seed whose 51st scrambled word is the largest that there is.
    word = 2**32 - 1
    for _ in range(51):
        word = (word - 1) * pow(69069, -1, 2**32) % 2**32
    seed = word - 2**32 * (word >= 2**31)
    r.set_seed(seed, KIND)
    assert r.get_random_seed()[1:] == in_r(".Random.seed[-1]", seed=seed, rng_kind=KIND)


def test_a_change_of_generator_is_seeded_by_the_one_before(in_r):
    kinds = ["L'Ecuyer", KIND, "default", "Mersenne-Twister"]
    expected = in_r(
        "sapply(analysis$kinds, function(k) {RNGkind(k); runif(1)})", seed=3, kinds=kinds
    )
    r.set_seed(3)
    for kind, number in zip(kinds, expected, strict=True):
        r.RNGkind(kind)
        assert r.runif(1)[0] == number


def test_streams_and_substreams_are_those_of_parallel(in_r):
    r.set_seed(11, kind=KIND)
    state = r.nextRNGSubStream(r.nextRNGStream(r.nextRNGStream(r.get_random_seed())))
    jumps = "nextRNGSubStream(nextRNGStream(nextRNGStream(.Random.seed)))[-1]"
    assert state[1:] == in_r(jumps.replace("next", "parallel::next"), seed=11, rng_kind=KIND)

    start = {"random_state": " ".join(map(str, state))}
    r.RNGkind("default")
    Seeded(**start).start_stream()
    assert r.runif(3).tolist() == in_r("runif(3)", **start)


def test_a_case_does_not_inherit_the_generator(in_r):
    in_r("1", seed=1, rng_kind=KIND)
    Seeded(seed=1, rng_kind=KIND).start_stream()
    Seeded(seed=1).start_stream()
    assert [r.runif(1)[0]] == in_r("runif(1)", seed=1) == [pytest.approx(0.2655087)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.RNGkind("Wichmann-Hill"), "generator Wichmann-Hill is not offered"),
        (lambda: r.set_seed(1, KIND, "Box-Muller"), "normal kind Box-Muller is not offered"),
        (lambda: r.RNGkind("Rounding"), "is not one of R's"),
        (lambda: r.set_random_seed([10402, 1, 2]), "generator Super-Duper"),
        (lambda: r.set_random_seed([10207, 1, 2, 3, 4, 5, 6]), "normal kind Box-Muller"),
        (lambda: r.set_random_seed([10407, 0, 0, 0, 4, 5, 6]), "not a .Random.seed"),
        (lambda: r.set_random_seed([10407, -1, 2, 3, 4, 5, 6]), "not a .Random.seed"),
        (lambda: r.set_random_seed([10407, 1, 2, 3]), "not a .Random.seed"),
        (lambda: r.nextRNGStream(r.get_random_seed()), "Only L'Ecuyer-CMRG has streams"),
    ],
)
def test_what_is_not_offered_is_refused_and_leaves_the_stream_alone(call, message):
    before = r.get_random_seed()
    with pytest.raises(pymed.OptionError, match=message):
        call()
    assert r.get_random_seed() == before
