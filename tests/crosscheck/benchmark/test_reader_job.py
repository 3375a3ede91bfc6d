"""The benchmark of the text reader checks that both readers gave the same table."""

import pandas as pd

from crosscheck.benchmark import reader
from crosscheck.benchmark.job import make_data
from crosscheck.benchmark.run import against_peers


def test_the_reader_job_needs_no_r_and_reports_its_ratios(tmp_path, monkeypatch, without_r):
    monkeypatch.setattr(reader, "_REPEATS", 1)
    monkeypatch.setattr(reader, "_files", lambda rows: [("Small", make_data(rows), {})])
    _, agrees = against_peers(["reader"], 200, 40, 300, tmp_path)
    (row,) = pd.read_csv(tmp_path / "bench.csv").to_dict("records")
    assert (agrees, row["rows"], row["answers"]) == (True, 300, "agree")
    assert "Memory ratio" in (tmp_path / "bench.md").read_text()


def test_another_table_is_reported():
    ours = {"seconds": 4, "cpu_seconds": 4, "megabytes": 1, "checksums": {"x": 1.0}}
    record = reader._record("Small", ours, ours | {"seconds": 1, "checksums": {"x": 1000.0}})
    assert (record["answers"], record["seconds_ratio"]) == ("DIFFER", 4)
