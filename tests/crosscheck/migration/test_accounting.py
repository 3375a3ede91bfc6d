"""No analysis call is passed over in silence, and the script runs as it would under Rscript."""

import re
import subprocess
import sys

import pytest

import crosscheck
from crosscheck.oracles.installation import find_rscript

pytestmark = pytest.mark.filterwarnings("ignore::pymed.PymedWarning")

HELPERS = """# A comment, so that the call is not on the first line.
one <- function(mediator) {
  m <- lm(reformulate("am", mediator), mtcars)
  y <- lm(reformulate(c("am", mediator), "mpg"), mtcars)
  mediation::mediate(m, y, treat = "am", mediator = mediator, sims = 5)$d0
}
"""
SCATTERED = """rm(list = ls()); library(mediation); source("helpers.R")
RNGkind("L'Ecuyer-CMRG"); set.seed(1)
m <- lm(wt ~ am, mtcars); y <- lm(mpg ~ am + wt, mtcars)
a <- mediate(m, y, treat = "am", mediator = "wt", sims = 5)
for (i in 1:2) a <- mediate(m, y, treat = "am", mediator = "wt", sims = 5)
b <- medsens(inner <- mediate(m, y, treat = "am", mediator = "wt", sims = 5), rho.by = 0.5)
c1 <- do.call(mediate, list(m, y, treat = "am", mediator = "wt", sims = 5))
c2 <- eval(quote(m |> mediate(y, treat = "am", mediator = "wt", sims = 6)), list2env(list()))
c3 <- lapply(list(m), mediate, y, treat = "am", mediator = "wt", sims = 5)
forked <- parallel::mclapply(c("hp", "disp"), one, mc.cores = 2)
workers <- parallel::makeCluster(1, rscript_args = "--vanilla")
parallel::clusterSetRNGStream(workers, 3)
sent <- parallel::parLapply(workers, "drat", one)
try(mediate(m, y, treat = "no such column", mediator = "wt"), silent = TRUE)
if (FALSE) medsens(a)
late <- function(x) c(mediate(m, y, treat = "am", mediator = "wt", sims = 5)$d0, x)
numbers <- c(late(runif(1)), a$d0, inner$d0, unlist(c(forked, sent)), runif(1))
writeLines(sprintf("%.17g", numbers), "numbers.txt")
"""


def lines_of_cases(out):
    titles = (path.read_text() for path in sorted(out.glob("cases/*/case.toml")))
    return [re.search(r"call of (\w+) at line (\d+) of (\w+)", own).groups() for own in titles]


def test_calls_are_found_wherever_they_run(r_with, tmp_path):
    r_with("mediation")
    (tmp_path / "helpers.R").write_text(HELPERS)
    (tmp_path / "main.R").write_text(SCATTERED)
    migration = crosscheck.migrate(tmp_path / "main.R", out=tmp_path / "out")

    in_main = [("mediate", line, "main") for line in "4556"] + [("medsens", "6", "main")]
    in_main += [("mediate", line, "main") for line in "789"]
    assert lines_of_cases(tmp_path / "out") == in_main + [("mediate", "5", "helpers")] * 3 + [
        ("mediate", "16", "main")
    ]
    assert migration.agreement.exit_status == 0
    assert migration.not_ported == {
        "12-mediate": "at line 14 of main.R, R stopped before this call had a result"
    }
    assert migration.exit_status == 2
    assert "nothing to port: medsens at line 15 of main.R." in migration.summary()
    assert "12-mediate" in (tmp_path / "out" / "agreement.html").read_text()

    watched = (tmp_path / "numbers.txt").read_text()
    subprocess.run([find_rscript(), "main.R"], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "numbers.txt").read_text() == watched


def test_a_call_that_may_have_run_out_of_sight_fails_the_migration(r_with, tmp_path):
    r_with("MASS")
    (tmp_path / "far.R").write_text(
        """MASS::polr(Sat ~ Infl, MASS::housing, Freq, Hess = TRUE)
        job <- function(m, y) mediation::mediate(m, y)
        if (nzchar(Sys.getenv("NO_SUCH_CLUSTER"))) clustermq::Q(job)
        """
    )
    migration = crosscheck.migrate(tmp_path / "far.R", out=tmp_path / "out")
    assert "clustermq" in migration.not_ported["mediate at line 2 of far.R"]
    assert (migration.agreement.exit_status, migration.exit_status) == (0, 2)


def test_a_document_is_run_as_knitr_runs_it(r_with, tmp_path):
    r_with("MASS", "knitr")
    call = "fit <- MASS::polr(Sat ~ Infl, MASS::housing, Freq, Hess = TRUE, method = params$link)"
    chunks = ["{r, eval = FALSE}\nnot R ((", f"{{r, cache = TRUE}}\n{call}\nplot(1)"]
    text = "---\nparams:\n  link: probit\n---\n" + "".join(f"```{own}\n```\n" for own in chunks)
    (tmp_path / "report.qmd").write_text(text)
    assert crosscheck.migrate(tmp_path / "report.qmd", out=tmp_path / "out").exit_status == 0
    assert lines_of_cases(tmp_path / "out") == [("polr", "9", "report")]
    assert 'method="probit"' in (tmp_path / "out" / "report.py").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "report.qmd"]


def test_a_script_has_its_own_arguments_and_working_folder(r_with, tmp_path):
    r_with("MASS")
    (tmp_path / "code").mkdir()
    (tmp_path / "marker").touch()
    (tmp_path / "code" / "mine.R").write_text(
        """stopifnot(file.exists("marker"))
        writeLines(commandArgs(TRUE), "seen.txt")
        MASS::polr(Sat ~ Infl, MASS::housing, Freq, Hess = TRUE)
        """
    )

    def migrate(*words):
        command = [sys.executable, "-m", "crosscheck", "migrate", "code/mine.R", "--out", "out"]
        return subprocess.run([*command, *words], cwd=tmp_path, capture_output=True, text=True)

    assert "--cwd" in crosscheck.migrate(tmp_path / "code/mine.R", out=tmp_path / "out").summary()
    assert "put -- before it" in migrate("other.R").stderr
    assert migrate("--cwd", ".", "--", "two words", "--out").returncode == 0
    assert (tmp_path / "seen.txt").read_text().splitlines() == ["two words", "--out"]


def test_a_users_own_data_file_is_never_replaced(r_with, tmp_path):
    r_with("MASS")
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "study.csv").write_text("mine")
    script = tmp_path / "mine.R"
    script.write_text("study <- MASS::housing; MASS::polr(Sat ~ Infl, study, Freq, Hess = TRUE)")
    with pytest.raises(crosscheck.CrosscheckError, match="migrate did not write it"):
        crosscheck.migrate(script, out=tmp_path, overwrite=True)
    assert (tmp_path / "data" / "study.csv").read_text() == "mine"
    for _ in range(2):
        assert crosscheck.migrate(script, out=tmp_path / "out", overwrite=True).exit_status == 0


def test_a_sound_call_that_stops_in_r_is_repaired_and_named(r_with, tmp_path):
    r_with("mediation", "VGAM")
    (tmp_path / "old.R").write_text(
        """set.seed(1)
        d <- data.frame(z = rep(0:1, 40), u = rnorm(80))
        d$t <- rbinom(80, 1, 0.1 + 0.8 * d$z)
        d$m <- rbinom(80, 1, 0.3 + 0.3 * d$t)
        d$y <- pmax(0, d$m + d$u)
        y <- VGAM::vglm(y ~ t + m, VGAM::tobit(), data = d)
        mediation::mediate(lm(m ~ t, d), y, treat = "t", mediator = "m", sims = 5)
        for (formula in c(y ~ m + t + z, y ~ m * t + z)) mediation::ivmediate(
          lm(t ~ z, d), glm(m ~ t + z, binomial, d), lm(formula, d), ci = FALSE,
          enc = "z", treat = "t", mediator = "m"
        )
        """
    )
    migration = crosscheck.migrate(tmp_path / "old.R", out=tmp_path / "out")
    assert migration.exit_status == 0, migration.summary()
    repaired = re.findall(r"(\S+): at line \d+ of old.R, R answered only", migration.summary())
    assert repaired == ["01-mediate", "02-ivmediate"]
