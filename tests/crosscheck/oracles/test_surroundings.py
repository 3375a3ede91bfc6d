"""Which R answers, and that nothing around a case changes its answer."""

import os
import shutil
import subprocess

import pandas as pd
import pytest
from support import command

from crosscheck.common.errors import OracleUnavailable
from crosscheck.oracles import installation
from crosscheck.oracles.live import LiveOracle

CASE = "exact-logit-logit"


@pytest.fixture
def folder(r_with, tmp_path, monkeypatch):
    """A working folder, and a home of its own that still leads to the user's libraries."""
    r_with()
    libraries = installation.clean_environment(installation.find_rscript())["R_LIBS"]
    for name in ("work", "home"):
        (tmp_path / name).mkdir()
    for name in ("R_PROFILE_USER", "R_ENVIRON_USER", installation.PROFILE_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("R_LIBS", libraries)
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "work"


def private_library(folder):
    """The line of R that adds a library with one package, which is only a description."""
    package = folder / "library" / "privatepackage"
    package.mkdir(parents=True)
    (package / "DESCRIPTION").write_text("Package: privatepackage\nVersion: 1.2\n")
    return f'cat("hello"); .libPaths(c("{package.parent.as_posix()}", .libPaths()))\n'


def has_private_package():
    with LiveOracle() as live:
        return "privatepackage" in live.versions(["privatepackage"])


def test_no_start_up_file_runs_in_the_folder_or_changes_a_verdict(folder):
    marker = folder / "ran.txt"
    (folder / ".Rprofile").write_text(f'writeLines("yes", "{marker.as_posix()}")\n')
    (folder / ".Renviron").write_text(f"R_PROFILE={(folder / '.Rprofile').as_posix()}\n")
    (folder.parent / "home" / ".Rprofile").write_text("plogis <- qt <- function(...) 0.3\n")
    saving = 'qt <- function(...) 2; save(qt, file = ".RData")'
    subprocess.run([installation.find_rscript(), "--vanilla", "-e", saving], check=True)
    done = command("crosscheck", "run", CASE, "--oracle", "live")
    assert done.returncode == 0, done.stdout + done.stderr
    assert command("crosscheck", "doctor").returncode == 0
    assert not marker.exists()


def test_a_library_that_the_home_profile_adds_is_kept(folder):
    assert not has_private_package()
    (folder.parent / "home" / ".Rprofile").write_text(private_library(folder))
    assert has_private_package()


def test_the_folders_library_needs_the_flag_and_the_error_says_so(folder, monkeypatch):
    (folder / ".Rprofile").write_text(private_library(folder) + 'file.create("ran")\n')
    (folder / "script.R").write_text("stop('MISSING PACKAGE privatepackage')")
    assert not has_private_package()
    with LiveOracle() as live, pytest.raises(OracleUnavailable, match="renv .* --r-profile"):
        live.ask([folder / "script.R"], pd.DataFrame(), {}, {})
    command("crosscheck", "doctor", "--r-profile")
    assert (folder / "ran").exists()
    monkeypatch.setenv(installation.PROFILE_VARIABLE, "1")
    assert has_private_package()


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for Rscript has no .exe")
def test_the_r_that_set_up_built_is_found_again(tmp_path, monkeypatch):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(installation, "CHOSEN_R", tmp_path / "chosen.txt")
    rscript = tmp_path / "Rscript"
    (tmp_path / "chosen.txt").write_text(f"{rscript}\n")
    assert installation.find_rscript() == shutil.which("Rscript")
    rscript.touch(0o755)
    assert installation.find_rscript() == str(rscript)
    assert installation.users_environment(str(rscript))["PATH"].startswith(str(tmp_path))
