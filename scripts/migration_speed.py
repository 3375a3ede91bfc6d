"""Time `crosscheck migrate` on a loop over many mediators, beside the script's own time in R."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from crosscheck.oracles.installation import find_rscript

LOOP = """library(mediation)
set.seed(1)
d <- data.frame(a = rbinom({rows}, 1, 0.5), x = rnorm({rows}))
mediators <- paste0("m", 1:{mediators})
for (name in mediators) d[[name]] <- 0.4 * d$a + rnorm({rows})
d$y <- 0.3 * d$a + 0.5 * d$m1 + rnorm({rows})
results <- list()
for (name in mediators) {{
  med.fit <- lm(reformulate(c("a", "x"), name), d)
  out.fit <- lm(reformulate(c("a", name, "x"), "y"), d)
  results[[name]] <- mediate(med.fit, out.fit, treat = "a", mediator = name, sims = {draws})
}}
"""


def seconds_of(command: list[str], folder: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mediators", type=int, default=200)
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--draws", type=int, nargs="+", default=[20, 100, 1000])
    options = parser.parse_args()
    rscript = find_rscript() or sys.exit("This needs R. See `crosscheck doctor`.")
    migrate = [sys.executable, "-m", "crosscheck", "migrate", "loop.R", "--out", "ported"]

    print("| Draws | R, seconds | `migrate`, seconds | Ratio | Lines of the port |")
    print("|--:|--:|--:|--:|--:|")
    for draws in options.draws:
        with tempfile.TemporaryDirectory() as folder:
            script = LOOP.format(rows=options.rows, mediators=options.mediators, draws=draws)
            Path(folder, "loop.R").write_text(script)
            in_r, ours = seconds_of([rscript, "loop.R"], folder), seconds_of(migrate, folder)
            lines = len(Path(folder, "ported", "loop.py").read_text().splitlines())
        print(f"| {draws:,} | {in_r:.0f} | {ours:.0f} | {ours / in_r:.1f} | {lines} |", flush=True)


if __name__ == "__main__":
    main()
