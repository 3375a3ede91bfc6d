"""Timing the jobs, and reporting ratios, memory, versions and hardware."""

import importlib
import math
import os
import platform
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import pymed
from crosscheck.benchmark.jobs import Job, Peer, all_jobs, indirect, make_data
from crosscheck.common.checks import one_of
from crosscheck.common.errors import OracleUnavailable
from crosscheck.common.files import write_files
from crosscheck.common.progress import track
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.reference import script_paths
from crosscheck.references.tolerances import TOLERANCES
from crosscheck.reports import formats
from crosscheck.reports.document import Document, Paragraph, Table, fixed, significant

_REPEATS = 5
_QUICK_SECONDS = 5.0
_R_SECONDS = 7200.0


class Timing(NamedTuple):
    seconds: float
    estimate: float
    megabytes: float = math.nan
    mean_of_draws: float = math.nan
    monte_carlo_error: float = 0.0


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    value = work()
    return time.perf_counter() - started, value


def _ours(work: Callable[[], float]) -> Timing:
    return _median_run(lambda: Timing(*_timed(work)))


def _median_run(once: Callable[[], Timing]) -> Timing:
    """A quick job is run again, so that loading code does not count; a slow one is run once."""
    first = once()
    if first.seconds > _QUICK_SECONDS:
        return first
    runs = [once() for _ in range(_REPEATS)]
    return runs[-1]._replace(seconds=statistics.median(run.seconds for run in runs))


def _peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


class _Peers:
    """Times each peer's work once, however many jobs share it."""

    def __init__(self, live: LiveOracle) -> None:
        self.live, self.versions = live, dict[str, str]()
        self._known: dict[str, Timing] = {}

    def timing(self, job: Job, peer: Peer) -> Timing:
        if repr(peer.work) not in self._known:
            self._known[repr(peer.work)] = _median_run(lambda: self._once(job, peer))
        return self._known[repr(peer.work)]

    def _once(self, job: Job, peer: Peer) -> Timing:
        if callable(peer.work):
            try:
                self.versions[peer.name] = importlib.import_module(peer.name).__version__
            except ImportError:
                raise OracleUnavailable(f"{peer.name} is not installed") from None
            seconds, (estimate, error) = _timed(peer.work)
            return Timing(seconds, estimate, math.nan, estimate, error)
        scripts = script_paths(
            "common/fits", "packages/mediation", "packages/medflex", "packages/bench"
        )
        answer = self.live.ask(scripts, job.data, {"steps": peer.work}, {})
        self.versions |= answer.versions
        measured = {name: value for (_, name), value in answer.values.items()}
        return Timing(
            measured["seconds"],
            measured["estimate"],
            measured["megabytes"],
            measured.get("mean", math.nan),
            measured.get("error", 0.0),
        )


def _agrees(ours: float, theirs: Timing, peer: Peer) -> bool:
    if peer.same_stream or not theirs.monte_carlo_error:
        return math.isclose(ours, theirs.estimate, rel_tol=TOLERANCES["seeded"].value)
    return (
        abs(ours - theirs.mean_of_draws)
        <= TOLERANCES["monte carlo"].value * theirs.monte_carlo_error
    )


def _machine(versions: dict[str, str]) -> Paragraph:
    information = Path("/proc/cpuinfo")
    lines = information.read_text().splitlines() if information.exists() else []
    processor = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")),
        platform.processor(),
    )
    ours = {
        "pymed": pymed.__version__,
        "Python": platform.python_version(),
        "NumPy": metadata.version("numpy"),
    }
    software = ", ".join(f"{name} {version}" for name, version in (ours | versions).items())
    return Paragraph(
        f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}. "
        f"{software}."
    )


def _written(document: Document, records: list[dict[str, Any]], out: Path, stem: str) -> Document:
    write_files(
        formats.files_of(document, out, stem)
        | {out / f"{stem}.csv": pymed.io.to_csv(pd.DataFrame(records))}
    )
    return document


def against_peers(names: list[str], n: int, draws: int, out: Path) -> tuple[Document, bool]:
    """The report, and whether every answer agreed."""
    jobs, notes = all_jobs(n, draws), []
    records: list[dict[str, Any]] = []
    chosen = [jobs[one_of("The job", name, jobs)] for name in names or jobs]
    with LiveOracle(_R_SECONDS) as live, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peers = _Peers(live)
        for job in track(chosen, "Timing", len(chosen)):
            ours = _ours(job.ours)
            shared = {
                "job": job.title,
                "seconds": ours.seconds,
                "megabytes": _peak_megabytes(job.ours),
            }
            for peer in job.peers:
                try:
                    theirs = peers.timing(job, peer)
                    answers = "agree" if _agrees(ours.estimate, theirs, peer) else "DIFFER"
                except OracleUnavailable as error:
                    theirs, answers = Timing(math.nan, math.nan), "not run"
                    notes.append(f"Not compared with {peer.name}: {error}.")
                compared = {
                    "peer": peer.name,
                    "peer_seconds": theirs.seconds,
                    "peer_megabytes": theirs.megabytes,
                }
                records.append(
                    shared
                    | compared
                    | {
                        "ratio": theirs.seconds / ours.seconds,
                        "floor": peer.floor,
                        "answers": answers,
                    }
                )
    rows = [
        [r["job"], r["peer"], significant(r["seconds"], 3), significant(r["peer_seconds"], 3)]
        + [fixed(r[name], 0) for name in ("ratio", "floor", "megabytes", "peer_megabytes")]
        + [r["answers"]]
        for r in records
    ]
    flagged = {(i, 4) for i, r in enumerate(records) if r["ratio"] < r["floor"]} | {
        (i, 8) for i, r in enumerate(records) if r["answers"] == "DIFFER"
    }
    caption = (
        f"{draws:,} draws, n = {n:,}, three covariates, interaction, averaged effects. Times "
        f"include fitting; under {_QUICK_SECONDS:g} s they are medians of {_REPEATS}. pymed uses "
        "every core, and the peers their defaults. Memory is the peak of pymed's allocations, "
        "and of R's heap."
    )
    columns = (
        "Job",
        "Peer",
        "pymed s",
        "Peer s",
        "Ratio",
        "Floor",
        "pymed MB",
        "Peer MB",
        "Answers",
    )
    table = Table(caption, columns, rows, keys=2, flagged=frozenset(flagged))
    document = Document(
        "pymed beside its peers",
        [table, *map(Paragraph, dict.fromkeys(notes)), _machine(peers.versions)],
    )
    return _written(document, records, out, "bench"), all(r["answers"] != "DIFFER" for r in records)


def scaling(draws: int, out: Path) -> tuple[Document, bool]:
    sizes = [(5_000, 3, draws), (5_000, 3, 10 * draws), (50_000, 3, draws), (1_000_000, 3, draws)]
    records = []
    for n, covariates, count in track(
        [*sizes, (1_000_000, 20, draws), (20_000, 300, draws)], "Timing", 6
    ):
        data, rest = make_data(n, covariates), "".join(f" + c{k + 1}" for k in range(covariates))

        def work(count: int = count, data: pd.DataFrame = data, rest: str = rest) -> float:
            formulas: dict[str, Any] = {
                "outcome": f"y_binary ~ a * m_binary{rest}",
                "mediator": f"m_binary ~ a{rest}",
            }
            return indirect(
                pymed.mediate(
                    data, **formulas, exposure="a", inference=pymed.Bootstrap(draws=count, seed=1)
                )
            )

        # Tracing slows a small job, and a long one too little to be worth running twice.
        seconds, megabytes = _timed(partial(_peak_megabytes, work))
        seconds = _ours(work).seconds if seconds < _QUICK_SECONDS else seconds
        megabytes += data.memory_usage().sum() / 1e6
        records.append(
            {
                "rows": n,
                "covariates": covariates,
                "draws": count,
                "seconds": seconds,
                "megabytes": megabytes,
            }
        )
    rows = [
        [
            f"{r['rows']:,}",
            str(r["covariates"]),
            f"{r['draws']:,}",
            significant(r["seconds"], 3),
            fixed(1e9 * r["seconds"] / r["rows"] / r["draws"], 0),
            fixed(r["megabytes"], 0),
        ]
        for r in records
    ]
    caption = (
        "Bootstrap, logit mediator and outcome. Memory is the peak of pymed's allocations, plus "
        "the data."
    )
    table = Table(
        caption,
        ("Rows", "Covariates", "Draws", "Seconds", "ns per row and draw", "MB"),
        rows,
        keys=0,
    )
    return _written(
        Document("How pymed scales", [table, _machine({})]), records, out, "scale"
    ), True
