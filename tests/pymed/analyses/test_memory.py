"""A design that cannot fit in memory is refused before it is built."""

import subprocess
import sys

import pytest

PROGRAM = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
import numpy as np, pandas as pd, pymed
random, n = np.random.default_rng(4), 1_000_000
data = pd.DataFrame({"a": random.integers(0, 2, n), "m": random.normal(size=n)})
data["y"] = random.normal(size=n)
for levels in (600, 100):
    data["site"] = pd.Categorical(random.integers(0, levels, n))
    try:
        pymed.mediate(data, outcome="y ~ a + m + site", mediator="m ~ a + site", exposure="a")
    except pymed.LimitError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
def test_many_levels_on_a_million_rows_are_refused_within_4_gb():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Merge levels") == 2
    assert "may use 4.3 GB" in done.stdout
