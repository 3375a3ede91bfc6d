"""Helpers that several test modules share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import crosscheck
import pymed

ROOT = Path(__file__).parents[1]
GOLDEN = ROOT / "golden"
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def shipped_case(name):
    (folder,) = GOLDEN.glob(f"*/{name}")
    return folder


def fit(data, y="yb", m="m", rest=" + c", **options):
    formulas = {"outcome": f"{y} ~ a * {m}{rest}", "mediator": f"{m} ~ a{rest}", "exposure": "a"}
    return pymed.mediate(data, **(formulas | options))


def natural(data, **options):
    formulas = {"model": "yb ~ a0 * a1 + c", "exposure": "a", "mediators": "mb"}
    working = {} if "imputation" in options else {"weighting": "mb ~ a + c"}
    return pymed.natural_effects(data, **(formulas | working | options))


def odds(data, **options):
    formulas = {"outcome": "y ~ a + c", "exposure": "a ~ mb + c", "mediators": "mb"}
    return pymed.inverse_odds(data, **(formulas | options))


ESTIMATORS = [fit, natural, odds]


def rows(result, effect, scale=None):
    table = result.tidy()
    return table[
        (table["effect"] == effect) & (table["scale"] == (scale or table["scale"].iloc[0]))
    ]


def value(result, effect, scale=None, column="estimate"):
    return rows(result, effect, scale)[column].iloc[0]


def assert_same(one, other, columns=NUMBERS, rtol=1e-8):
    np.testing.assert_allclose(one.tidy()[columns], other.tidy()[columns], rtol=rtol, atol=1e-11)


def run_study(text, folder, **options):
    (folder / "study.toml").write_text(text)
    return crosscheck.study(folder / "study.toml", out=folder / "out", workers=1, **options)


def command(program, *arguments, **options):
    words = [sys.executable, "-m", program, *map(str, arguments)]
    return subprocess.run(
        words, capture_output=True, encoding="utf-8", timeout=300, check=False, **options
    )
