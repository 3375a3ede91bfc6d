"""The benchmark's tables of pymed against itself, and its account of the machine."""

import pandas as pd
import pytest

from crosscheck.benchmark import cliffs, pairs, timing
from crosscheck.benchmark.machine import vector_instructions
from crosscheck.benchmark.run import against_peers
from crosscheck.reports import plain_text


def test_the_pairs_cover_survival_and_multilevel_models():
    assert {
        ("multinomial", "gamma", False),
        ("cox", "negbin", False),
        ("logit", "poisson", True),
    } <= set(pairs._all_pairs())


def test_each_pair_is_timed_or_refused_by_name(tmp_path, monkeypatch, without_r):
    few = [("logit", "linear", False), ("cox", "logit", False), ("poisson", "poisson", True)]
    monkeypatch.setattr(pairs, "_all_pairs", lambda: few)
    monkeypatch.setattr(timing, "REPEATS", 1)
    document, agrees = against_peers(["pairs", "count-mediator"], 500, 40, 200, tmp_path)
    records = pd.read_csv(tmp_path / "bench.csv")
    ratios = records["seconds"] / records["peer_seconds"]
    assert agrees and records["seconds_ratio"].tolist() == pytest.approx(ratios, nan_ok=True)
    assert records["seconds_ratio"].notna().tolist() == [True] * 6 + [False]
    assert "no finite mean" in records["refusal"].iloc[-1]
    assert "refused" in plain_text.as_text(document)


def test_a_ratio_over_its_limit_stands_out():
    step = {"job": "", "peer": "", "seconds": 1, "peer_seconds": 1, "limit": 3}
    table = cliffs.step_table([step | {"seconds_ratio": ratio} for ratio in (2.9, 3.1)])
    assert table.flagged == {(1, table.columns.index("Times as long"))}
    pair = {"outcome": "logit", "in_groups": False, "rows": 1, "draws": 1, "peer_seconds": 1}
    (table,) = pairs.pair_tables(
        [
            pair | {"mediator": name, "seconds_ratio": ratio, "refusal": ""}
            for name, ratio in (("linear", 39), ("gamma", 41))
        ]
    )
    assert table.flagged == {(0, table.columns.index("gamma"))}


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (["X86_V2", "X86_V3", "X86_V4", "AVX512_ICL"], "AVX-512"),
        (["AVX", "AVX2", "AVX512_SKX"], "AVX-512"),
        (["X86_V2", "X86_V3"], "AVX2 and no AVX-512"),
        (["NEON", "ASIMD"], "ASIMD"),
    ],
)
def test_the_vector_instructions_are_named(found, expected):
    assert vector_instructions(found) == expected
